"""Each variable gets the terms that it shows."""

import numpy as np

from permsvar.preprocessing.removal import fit_terms
from permsvar.series.deterministic import Cycle, Shift
from permsvar.series.series import Series


def test_a_variable_that_would_have_shown_a_common_term_goes_without():
    rows = np.random.default_rng(0).normal(size=(1000, 8))
    rows[:, 1:] += 3 * np.sin(np.arange(1000)[:, None] / 3) + 4 * (np.arange(1000)[:, None] > 600)
    deterministic = fit_terms(Series(rows, tuple("abcdefgh")), [Cycle(6 * np.pi, (1,)), Shift(601.0)], None)
    assert deterministic.weights.any(axis=0).tolist() == [False, *[True] * 7]
