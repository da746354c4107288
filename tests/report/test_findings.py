from dataclasses import replace

import numpy as np
import pytest

from permsvar.core.words import duration
from permsvar.report.findings import describe
from permsvar.report.pairs import strongest_pairs
from permsvar.series.scale import Scale


@pytest.mark.parametrize(
    ("by_lag", "words"),
    [
        ([0.2, 0, 0.5], "raises after 2 steps"),
        ([0, -0.06, 0.09], "raises after 2 steps"),
        ([0.3, 0, -0.31], "raises within the same step"),
        ([-0.01, -0.4, -0.5], "lowers after 2 steps"),
    ],
)
def test_a_sentence_names_the_main_delay(planted, by_lag, words):
    weights = np.zeros((3, 2, 2))
    weights[:, 1, 0] = by_lag
    model = planted(weights, "ab")._model
    finding = describe(model, strongest_pairs(model, None)[0])
    assert f"{finding.verb} {finding.when}" == words


@pytest.mark.parametrize(("weight", "doubted"), [(0.01, True), (-0.01, True), (0.03, False), (-0.03, False)])
def test_a_sentence_owns_up_to_an_interval_that_includes_zero(planted, weight, doubted):
    weights = np.zeros((2, 2, 2))
    weights[1, 1, 0] = weight  # its interval reaches 0.02 to each side
    model = planted(weights, "ab")._model
    assert ("includes zero" in describe(model, strongest_pairs(model, None)[0]).detail) == doubted


def test_a_weight_on_logarithms_is_read_in_per_cent(plant):
    model = replace(plant._model, scale=Scale("log"))
    assert "A rise of 1% goes with a change of +0.9%" in describe(model, strongest_pairs(model, None)[0]).detail


@pytest.mark.parametrize(
    ("steps", "seconds", "words"),
    [(4, 900, "1 hour"), (6, 900, "90 minutes"), (2, 86400, "2 days"), (1, 0.25, "0.25 seconds"), (3, None, "3 steps")],
)
def test_durations(steps, seconds, words):
    assert duration(steps, seconds) == words
