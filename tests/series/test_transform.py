import numpy as np
import pandas as pd
import pytest
from scipy import stats

from permsvar.core.errors import InputError
from permsvar.series.series import LazyRows, Series
from permsvar.series.transform import ScaleOptions, rescale

VALUES = np.exp(np.random.default_rng(0).normal(size=(50, 2)))


class OnDisk(LazyRows):
    shape = VALUES.shape

    def read(self, start, stop):
        return VALUES[start:stop]


@pytest.mark.parametrize("rows", [VALUES, OnDisk()])
def test_means_logarithms_and_differences_stay_within_a_recording(rows):
    series = Series(rows, ("a", "b"), breaks=(21,), step_seconds=900)
    result, scale, _ = rescale(series, ScaleOptions(resample="1h", transform="log", difference=True))
    parts = [pd.DataFrame(part).groupby(np.arange(len(part)) // 4).mean() for part in (VALUES[:20], VALUES[21:49])]
    expected = np.vstack([np.log(part).diff() for part in parts])
    np.testing.assert_allclose(result.read(), expected)
    np.testing.assert_allclose(result.read(3, 8), expected[3:8])
    assert (result.breaks, result.step_seconds) == ((5,), 3600)
    assert scale.label == "differences of natural logarithms, means of 4 rows"
    assert "2 trailing rows" in result.notes[0]


def test_ranks_are_normal_scores_and_can_be_undone():
    values = VALUES.round(1)
    result, scale, _ = rescale(Series(values, ("a", "b")), ScaleOptions(transform="rank"))
    np.testing.assert_allclose(result.read(), stats.norm.ppf((stats.rankdata(values, axis=0) - 0.5) / 50))
    np.testing.assert_allclose(scale.inverse(result.read()), values)


@pytest.mark.parametrize(
    ("options", "step", "message"),
    [
        ({"transform": "log"}, None, "'b' reach zero"),
        ({"resample": "1h"}, None, "needs a time column"),
        ({"resample": "20min"}, 900, "no whole number"),
        ({"resample": 51}, None, "lower resample"),
    ],
)
def test_an_impossible_scale_is_refused(options, step, message):
    with pytest.raises(InputError, match=message):
        rescale(Series(VALUES - [0, 1], ("a", "b"), step_seconds=step), ScaleOptions(**options))
