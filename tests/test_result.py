import doctest

import pytest

from permsvar import CausalGraph, examples, result


@pytest.mark.parametrize("module", [result, examples])
def test_the_docstrings_examples_hold(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outcome = doctest.testmod(module)
    assert outcome.attempted
    assert not outcome.failed


def test_every_public_member_has_an_example():
    members = [getattr(CausalGraph, name) for name in vars(CausalGraph) if not name.startswith("_")]
    assert [member for member in members if ">>> " not in member.__doc__] == []
