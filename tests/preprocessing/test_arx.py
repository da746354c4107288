"""The ARX regressions against least squares, one column at a time."""

import numpy as np
import pytest
from scipy.signal import lfilter
from statsmodels.regression.linear_model import OLS

from permsvar.preprocessing.arx import ARXSample
from permsvar.series.deterministic import Cycle, Shift, design

TERMS = [Cycle(20.0, (1,)), Shift(150.0)]
TICKS = np.arange(3.0, 400)


def least_squares(column, terms):
    past = [column[3 - lag : -lag] for lag in (1, 2, 3)]
    return OLS(column[3:], np.column_stack([np.ones(397), *past, design(terms, TICKS)]), missing="drop").fit()


def test_terms_that_repeat_each_other_leave_the_fit_accurate():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(400, 1)).cumsum(axis=0)
    fit = empty = ARXSample(values, np.zeros(400, int)).fit()
    for place in range(40):
        fit = fit.added(place, np.exp(-TICKS[:, None] / rng.uniform(20, 400, 5)))
    np.testing.assert_allclose(fit.dropped(*range(40)).gram, empty.gram, rtol=1e-6)


@pytest.mark.parametrize(("tested", "other"), [TERMS, TERMS[::-1]])
def test_gains_are_those_of_refitting_however_the_fit_was_reached(tested, other):
    values = lfilter([1], [1, -0.6], np.random.default_rng(0).normal(size=(400, 2)), axis=0)
    values[150:] += 2
    values[40:60, 1] = np.nan
    fits = [(least_squares(column, [other]), least_squares(column, TERMS)) for column in values.T]
    expected = [(without.nobs - 1 - other.size) * np.log(without.ssr / both.ssr) for without, both in fits]

    empty = ARXSample(values, np.zeros(400, int)).fit()
    full = empty.added("tested", tested.columns(TICKS)).added("other", other.columns(TICKS))
    np.testing.assert_allclose(full.dropping("tested").gain(), expected, atol=0.01)
    np.testing.assert_allclose(full.dropped("tested").adding(tested.columns(TICKS)).gain(), expected, atol=0.01)
