import numpy as np

from permsvar.datamodules.examples import default_problem, features_of
from permsvar.links.features.names import CLEANED, DERIVED, FEATURE_NAMES, FITTED
from permsvar.series.series import Series


def test_each_statistic_has_one_name_and_each_name_a_statistic():
    series = Series(np.random.default_rng(0).normal(size=(300, 3)), ("a", "b", "c"))
    of_pairs, of_effects = features_of(default_problem(series, 1)).statistics(np.arange(3))
    assert sorted([*of_pairs, *of_effects]) == sorted(FEATURE_NAMES)
    assert len(set(FEATURE_NAMES)) == len(FEATURE_NAMES)
    assert {values.shape for values in of_pairs.values()} == {(3, 3)}
    assert {values.shape for values in of_effects.values()} == {(3,)}


def test_the_columns_are_those_that_stored_checkpoints_were_trained_with():
    assert list(CLEANED) == list(range(42))
    assert list(DERIVED) == list(range(42, 60))
    assert FITTED == 162
