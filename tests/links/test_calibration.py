import numpy as np
from scipy.special import expit, logit

from permsvar.experiments.calibration import Labelled, calibrate
from permsvar.links.calibration import calibrated_log_odds


def test_calibration_makes_neither_a_link_of_nothing_nor_a_feedback_of_one_link():
    def raised(first, second):
        raw = logit([[0.1, first], [second, 0.1]])
        probabilities = expit(calibrated_log_odds(raw, np.array([1.0, 3, 0, 0, 0])))
        return probabilities[0, 1], probabilities[1, 0]

    np.testing.assert_allclose(raised(0.01, 0.2), [4 / 103, 0.5])
    np.testing.assert_allclose(raised(0.5, 0.5), 0.5)
    np.testing.assert_allclose(raised(0.9, 0.9), 0.9)


def test_calibration_undoes_overconfidence():
    rng = np.random.default_rng(0)
    odds = rng.normal(-1, 2, (40, 10, 10))
    sets = [Labelled(str(k), 2 * one + 1, rng.random((10, 10)) < 1 / (1 + np.exp(-one))) for k, one in enumerate(odds)]
    np.testing.assert_allclose(calibrate(sets), [0.5, -0.5, 0, 0, 0], atol=0.1)
