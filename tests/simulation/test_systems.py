"""The systems that the scorer learns from."""

import numpy as np
import pytest

from permsvar.simulation.systems import MECHANISMS, draw_system
from permsvar.simulation.systems.dice import Dice
from permsvar.simulation.systems.feedback import populations
from permsvar.simulation.systems.markets import markets


@pytest.mark.parametrize("mechanism", MECHANISMS, ids=lambda mechanism: mechanism.__name__)
def test_a_mechanism_repeats_its_seed_and_gives_a_truth_for_its_columns(mechanism):
    (values, truth, _), (again, *_) = (mechanism(Dice(np.random.PCG64(1)), 6, 300) for _ in range(2))
    np.testing.assert_array_equal(values, again)
    assert truth.shape == (values.shape[1],) * 2
    assert len(truth) >= 6  # a plant is built of whole stages
    assert np.isfinite(values).all()


@pytest.mark.parametrize("mechanism", [markets, populations])
def test_a_cause_foretells_its_effect_better_than_the_reverse(mechanism):
    def gain(effect, cause):
        own = np.column_stack([np.ones(len(effect) - 2), effect[1:-1], effect[:-2]])
        both = np.column_stack([own, cause[1:-1], cause[:-2]])
        return np.log(
            np.divide(*(np.square(effect[2:] - x @ np.linalg.lstsq(x, effect[2:])[0]).sum() for x in (own, both)))
        )

    ahead = []
    for seed in range(60):
        values, truth, _ = mechanism(Dice(np.random.PCG64(seed)), 3, 600)
        ahead += [gain(*values.T[[e, c]]) > gain(*values.T[[c, e]]) for e, c in np.argwhere(truth & ~truth.T)]
    assert np.mean(ahead) > 0.65


def test_some_systems_have_no_link_and_most_have_some():
    linked = [draw_system(seed)[1].any() for seed in range(60)]
    assert 0.6 < np.mean(linked) < 0.95


@pytest.mark.parametrize("mechanism", MECHANISMS, ids=lambda mechanism: mechanism.__name__)
def test_a_mechanism_can_give_the_shortest_system(mechanism):
    with np.errstate(all="ignore"):
        assert all(len(mechanism(Dice(np.random.PCG64(seed)), 2, 40)[0]) >= 10 for seed in range(30))
