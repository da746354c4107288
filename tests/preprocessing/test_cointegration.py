import numpy as np
import pytest

from permsvar import PermSVAR
from permsvar.preprocessing.cointegration import cointegration_notes, trace_test
from permsvar.series.scale import Scale
from permsvar.series.series import Series


def levels(seed, loadings):
    """Return random walks with drift, mixed by the (walk, variable) loadings, plus noise."""
    rng = np.random.default_rng(seed)
    walks = (0.05 + rng.normal(size=(400, len(loadings)))).cumsum(axis=0)
    return walks @ np.array(loadings) + 0.3 * rng.normal(size=(400, 3))


@pytest.mark.parametrize(
    ("loadings", "least", "most"),
    [
        (np.eye(3), 0, 0.05),
        ([[1, 0, 0], [0, 1, 0]], 0, 0.1),  # the third does not wander at all
        ([[1, 2, 0], [0, 0, 1]], 0.85, 1),
        ([[1, 0, 1], [0, 1, 1]], 0.75, 1),  # the third is the sum of the others
    ],
)
def test_the_rate_of_notes(loadings, least, most):
    series = (Series(levels(seed, loadings), tuple("abc")) for seed in range(60))
    assert least <= np.mean([bool(cointegration_notes(each, Scale(difference=True))) for each in series]) <= most


@pytest.mark.parametrize("p", [1, 3])
def test_p_values_of_unrelated_walks_are_uniform(p):
    walks = np.random.default_rng(0).normal(size=(400, 200, p)).cumsum(axis=1)
    p_values = [trace_test(each, np.arange(3, 200)) for each in walks]
    np.testing.assert_allclose(np.quantile(p_values, [0.05, 0.5, 0.9]), [0.05, 0.5, 0.9], atol=0.06)


def test_the_note_names_the_differenced_variables():
    values = levels(0, [[1, 2, 0], [0, 0, 1]])
    notes = " ".join(PermSVAR(1, difference=["x0", "x1"], dense=True).fit(values).graph_.notes)
    assert "levels of x0 and x1 wander together" in notes
