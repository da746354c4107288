"""Tests of significance that hold for few events and for uneven noise."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter
from scipy.stats import binom

from permsvar import PermSVAR
from permsvar.stats.coincidence import beyond_coincidence, shuffled_evidence

ROWS = np.arange(250)[:, None]


def events(rows, n=1000):
    line = np.isin(np.arange(n), rows).astype(float)
    return line - line.mean()


def links(data):
    summary = PermSVAR(options={"resamples": 0, "restarts": 0}).fit(data).graph_.summary
    return set(summary.query("selected")[["cause", "effect"]].itertuples(index=False, name=None))


def test_for_gaussian_lines_the_shuffled_evidence_is_chi_squared():
    x, noise = np.random.default_rng(0).normal(size=(2, 4000))
    y = noise - 0.08 * x
    assert shuffled_evidence(x, y) == pytest.approx(4000 * np.corrcoef(x, y)[0, 1] ** 2, rel=0.05)


@given(st.integers(1, 8), st.integers(0, 12), st.integers(0, 40))
def test_for_events_it_is_near_the_exact_chance_and_never_claims_more(both, only_x, only_y):
    x, y = events(np.arange(both + only_x)), events(np.r_[:both, 500 : 500 + only_y])
    exact = -2 * binom.logsf(both - 1, both + only_x, (both + only_y) / 1000)
    assert exact - 5 < shuffled_evidence(x, y) < exact + 1e-6


def test_events_that_coincide_in_a_restless_spell_count_for_less():
    rng, cause = np.random.default_rng(0), events([100, 110, 120, 130])
    for restless, expected in ((np.s_[600:640], True), (np.s_[95:135], False)):
        residual = 0.05 * rng.normal(size=1000)
        residual[restless] = 0.4 * rng.normal(size=40)
        residual[cause > 0] = 0.0
        assert beyond_coincidence(cause, 1.0, residual, 15.0) == expected


def test_one_coincidence_is_no_link_and_four_are():
    rows = 0.01 * np.random.default_rng(0).normal(size=(1000, 4))
    rows[[100, 333, 610, 840], 0] = rows[[102, 335, 612, 842], 1] = 1.0
    rows[[200, 470], 2] = rows[[201, 720], 3] = 1.0
    assert links(rows) == {("x0", "x1")}


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: ((rng.random((250, 8)) < 0.03) * rng.lognormal(size=(250, 8)) + 0.01).cumsum(axis=0),
        lambda rng: 1.0 * (rng.random((250, 8)) < 0.02),
        lambda rng: rng.poisson(
            np.exp(lfilter([0.3], [1, -0.9], rng.normal(size=(250, 8)), axis=0) + np.sin(ROWS / 4))
        ),
        lambda rng: 1.0 * (rng.random((600, 8)) < 0.03 * np.exp(1.5 * np.sin(np.arange(600)[:, None] * np.pi / 12))),
    ],
    ids=["stairs", "few events", "counts times one cycle", "events at certain hours"],
)
def test_short_independent_series_seldom_get_links(draw):
    counts = [len(links(draw(np.random.default_rng([seed, 250, 8])))) for seed in range(6)]
    assert sum(counts) <= 4
