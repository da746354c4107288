import pickle
from importlib import import_module

import pytest

from permsvar import CausalGraph, InputError

DOCUMENTED = {
    "permsvar.baselines.common": "standardised_windows",
    "permsvar.datamodules.options": "SourceOptions",
    "permsvar.graph.estimate": "Estimate",
    "permsvar.models.linear": "SVARModule",
    "permsvar.models.losses": "MomentFactor",
    "permsvar.models.penalties": "L1",
    "permsvar.models.svar": "LinearSVAR",
    "permsvar.problem": "Problem",
    "permsvar.series.simulate_nonlinear": "simulate_nonlinear",
}


@pytest.mark.parametrize(("module", "name"), DOCUMENTED.items())
def test_import_paths_of_the_first_release_work(module, name):
    assert getattr(import_module(module), name).__name__ == name


def test_pickles_of_the_first_release_find_their_classes():
    assert pickle.loads(b"cpermsvar.graph.graph\nCausalGraph\n.") is CausalGraph
    assert pickle.loads(b"cpermsvar.errors\nInputError\n.") is InputError
