import numpy as np

from permsvar.links.features.moments import z_scores
from permsvar.links.features.volatility import volatility_spillover


def test_a_trigger_shows_whatever_its_sign_and_an_indirect_one_does_not():
    rng = np.random.default_rng(0)
    stirs = 1.0 * (rng.random((6000, 3)) < 0.02)
    stirs[2:, 1] += stirs[:-2, 0]
    stirs[2:, 2] += stirs[:-2, 1]
    statistics = volatility_spillover(z_scores(stirs * rng.choice([-1, 1], stirs.shape)))
    plain = statistics["volatility_spillover.span_4"]
    given_the_rest = statistics["semipartial_volatility_spillover.span_4"]
    assert min(plain[1, 0], plain[2, 0], given_the_rest[2, 1]) > 0.15
    assert max(abs(plain[0, 1]), given_the_rest[2, 0]) < 0.15
