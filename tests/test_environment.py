"""What pip is asked to install, on each Python that is supported."""

import re
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
PINS = dict(re.findall(r"^([\w.-]+)==(\S+)", (ROOT / "constraints.txt").read_text("utf-8"), re.MULTILINE))
MAKE_EXTRAS = re.search(r'--editable "\.\[(.*)\]"', (ROOT / "Makefile").read_text("utf-8"))[1].split(",")


def requirements(extras, python):
    """Return, by name, the versions that installing the package with these extras asks for."""
    found = {}
    listed = [text for extra in extras for text in PROJECT["optional-dependencies"][extra]]
    for requirement in map(Requirement, [*PROJECT["dependencies"], *listed]):
        if requirement.name == "permsvar":
            found |= requirements(requirement.extras, python)
        elif requirement.marker is None or requirement.marker.evaluate({"python_version": python}):
            found[canonicalize_name(requirement.name)] = requirement.specifier
    return found


def test_the_scipy_that_hangs_is_refused_and_the_one_that_lingam_needs_is_not():
    scipy = requirements([], "3.11")["scipy"]
    assert list(scipy.filter(["1.13.0", "1.13.1"])) == ["1.13.1"]


@pytest.mark.parametrize("python", ["3.11", "3.12", "3.13"])
def test_make_pins_all_it_asks_for_and_lingam_does_not_choose_its_scipy(python):
    asked = requirements(MAKE_EXTRAS, python)
    assert [name for name, versions in asked.items() if name not in PINS or PINS[name] not in versions] == []
    assert not {"lingam", "pygam"} & asked.keys()
    assert PINS["scipy"] in Requirement("scipy>=1.14.1").specifier  # the first with a wheel for Python 3.13


@pytest.mark.parametrize(("python", "has_lingam"), [("3.11", True), ("3.12", True), ("3.13", False)])
def test_the_baselines_extra_brings_lingam_where_its_scipy_has_a_wheel(python, has_lingam):
    asked = requirements(["baselines"], python)
    assert {"statsmodels", "tigramite"} <= asked.keys()
    assert ("lingam" in asked) == has_lingam
