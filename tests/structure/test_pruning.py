"""Rare events and heteroskedastic noise make no false links in a whole fit."""

import numpy as np
import pytest
from scipy.signal import lfilter

from permsvar import PermSVAR

ROWS = np.arange(250)[:, None]


def links(data):
    summary = PermSVAR(options={"resamples": 0, "restarts": 0}).fit(data).graph_.summary
    return set(summary.query("selected")[["cause", "effect"]].itertuples(index=False, name=None))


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
    assert np.count_nonzero(counts) <= 2
    assert np.mean(counts) < 2
