"""Every public class and function has a numpydoc docstring that matches its signature, and an example that runs."""

import doctest
import inspect
import re
from importlib import import_module

import pytest

import permsvar

#: The public names, by the module under `permsvar` that users import them from.
PUBLIC = {
    "": permsvar.__all__,
    ".baselines.common": ["standardised_windows"],
    ".callbacks.annealing": ["AnnealTemperature"],
    ".callbacks.permutation": ["ExtractOrder"],
    ".callbacks.stopping": ["StopAtBest"],
    ".datamodules": [
        "CausalRiverDataModule",
        "ITMonitoringDataModule",
        "LabelledDataModule",
        "SWaTDataModule",
        "SeriesDataModule",
        "SyntheticDataModule",
        "TableDataModule",
        "make_datamodule",
    ],
    ".datamodules.options": ["SourceOptions"],
    ".datasets.sources": ["load_dataset"],
    ".examples": ["river_frame", "river_graph"],
    ".graph.estimate": ["Estimate"],
    ".inquiries": ["Backtest", "plot"],
    ".models": import_module("permsvar.models").__all__,
    ".models.order": ["SoftOrder"],
    ".models.paper.losses": ["MomentFactor", "SquaredError", "StudentT"],
    ".models.paper.penalties": ["GroupOverLags", "GrowingWithLag", "L1"],
    ".models.paper.svar": ["LinearSVAR"],
    ".problem": ["Problem"],
    ".reading": ["read_series"],
    ".reading.options": ["ReadOptions"],
    ".simulation.nonlinear": ["simulate_nonlinear"],
    ".simulation.rivers": ["simulate_rivers"],
    ".simulation.svar": ["simulate_svar"],
}
OBJECTS = {name: getattr(import_module(f"permsvar{home}"), name) for home, names in PUBLIC.items() for name in names}
#: Users are handed these and never call the constructor, so any attributes are documented in its place.
HANDED_OUT = {"Backtest", "CausalGraph", "Explanation", "NormalModel", "Problem"}
#: The methods that the manual shows, of classes whose other methods are Lightning's or internal.
HOOKS = {"SmoothSVARModule": ["graph", "penalty"], "SVARModule": ["graph", "penalty"]}


def own_methods(kind):
    return [name for name in vars(kind) if callable(getattr(kind, name, None)) and not name.startswith("_")]


METHODS = {
    f"{name}.{method}": getattr(item, method)
    for name, item in OBJECTS.items()
    if inspect.isclass(item)
    for method in (own_methods(item) if name in permsvar.__all__ else HOOKS.get(name, ()))
}


def entries(item, title):
    """Return the type that a section of the docstring gives each name. That of `**keywords` goes without saying."""
    text = inspect.cleandoc(item.__doc__ or "")
    section = re.search(rf"^{title}\n-+\n(.*?)(?=^[\w ]+\n-{{3,}}$|\Z)", text, re.MULTILINE | re.DOTALL)
    heads = [line.partition(" : ") for line in (section[1] if section else "").splitlines() if line[:1].strip()]
    types = {name.strip(): kind for names, _, kind in heads for name in names.split(",")}
    return {name.lstrip("*"): "dict" if name.startswith("**") else kind for name, kind in types.items()}


def parameters(item):
    if inspect.isclass(item) and issubclass(item, Exception):
        return {"args"}
    return set(inspect.signature(item).parameters) - {"self"}


@pytest.mark.parametrize("name", sorted((OBJECTS | METHODS).keys() - HANDED_OUT))
def test_each_parameter_is_documented_with_its_type(name):
    item = (OBJECTS | METHODS)[name]
    assert item.__doc__
    own = entries(item, "Parameters")
    bases = [base for base in getattr(item, "__mro__", ())[1:] if base in OBJECTS.values()]
    inherited = {parameter for base in bases for parameter in entries(base, "Parameters")}
    assert own.keys() | inherited == parameters(item)
    assert all(own.values())


@pytest.mark.parametrize("name", sorted(HANDED_OUT - {"NormalModel"}))  # which has none
def test_what_users_are_handed_documents_its_attributes(name):
    attributes = entries(OBJECTS[name], "Attributes")
    assert attributes
    assert all(attributes.values())


@pytest.mark.parametrize("name", OBJECTS)
def test_the_examples_run(name, tmp_path, monkeypatch):
    """Those of a class's methods run with its own."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    item = OBJECTS[name]
    assert "Examples\n--------\n" in inspect.cleandoc(item.__doc__)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for test in doctest.DocTestFinder().find(item):
        assert not any(example.options.get(doctest.SKIP) for example in test.examples)
        runner.run(test)
    assert runner.tries > 0
    assert runner.failures == 0
