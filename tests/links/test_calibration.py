"""The calibrated model, and its fit."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit

from permsvar.experiments.calibration import Labelled, calibrate
from permsvar.links.calibration import UNCALIBRATED, both_ways
from permsvar.links.covariates import Covariates

PAIRS = ~np.eye(10, dtype=bool)


def distrusted(scorer):
    """Return the covariates of a system whose tests found nothing, and count for nothing."""
    nothing = np.zeros((10, 10))
    return Covariates(nothing, nothing > 0, np.ones(10), 0, False, -9.0, 9.0, scorer)


@given(st.floats(0.01, 0.99), st.floats(0.01, 0.99), st.floats(0.01, 100))
def test_the_joint_table_has_the_margins_and_the_odds_ratio_asked_for(forward, backward, odds_ratio):
    both = both_ways(forward, backward, odds_ratio)
    cells = np.array([both, 1 - forward - backward + both, forward - both, backward - both])
    assert (cells > 0).all()
    assert cells[0] * cells[1] / (cells[2] * cells[3]) == pytest.approx(odds_ratio, rel=1e-5)


def test_calibration_undoes_overconfidence():
    rng = np.random.default_rng(0)
    odds = rng.normal(-1, 2, (80, 10, 10))
    truths = (rng.random(odds.shape) < expit(odds)) & PAIRS
    sets = [Labelled(str(k), distrusted(2 * odds[k] + 1), truths[k], PAIRS) for k in range(80)]
    errors = {
        name: np.abs(model.probabilities(sets[0].covariates) - expit(odds[0]))[PAIRS].mean()
        for name, model in {"before": UNCALIBRATED, "after": calibrate(sets)}.items()
    }
    assert errors["after"] < 0.015 < 0.08 < errors["before"]


def test_the_fit_learns_whether_two_directions_are_rivals():
    rng = np.random.default_rng(0)
    upper = np.triu(PAIRS)
    coins = rng.random((20, 10, 10)) < 0.5
    independent = coins & PAIRS
    rivals = (coins & upper) | (~coins & upper).swapaxes(1, 2)
    even = distrusted(np.zeros((10, 10)))
    ratios = [
        calibrate([Labelled(str(k), even, truth, PAIRS) for k, truth in enumerate(truths)]).odds_ratios(even)[0, 1]
        for truths in (independent, rivals)
    ]
    assert 0.7 < ratios[0] < 1.4
    assert ratios[1] < 0.01
