"""What every baseline must do."""

import subprocess
import sys
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from permsvar import baselines
from permsvar.baselines import BASELINES, REGISTRY, fit_baseline
from permsvar.core.errors import InputError
from permsvar.core.runtime import Runtime
from permsvar.core.trainer_options import TrainerOptions
from permsvar.fitting import fit_graph
from permsvar.methods.settings import FitSettings, ModelOptions
from permsvar.problem import Problem
from permsvar.problem.constraints import Constraints
from permsvar.series.series import Series
from permsvar.simulation.svar import draw_noise
from permsvar.stats.svar import run_svar
from permsvar.training.devices import PRECISIONS

NAMES = tuple("abcde")
TRUTH = {("c", "a"), ("a", "e"), ("d", "b")}
FORBIDDING = [name for name in BASELINES if REGISTRY[name].forbids]


def planted(n_rows=600, seed=0, same_step=False):
    weights = np.zeros((3, 5, 5))
    weights[1] = 0.3 * np.eye(5)
    weights[0 if same_step else 1, 0, 2] = weights[1, 4, 0] = 0.9
    weights[2, 1, 3] = -0.9
    return Series(run_svar(weights, draw_noise("uniform", (n_rows, 5), np.random.default_rng(seed))), NAMES)


def pairs(mask):
    return {(NAMES[cause], NAMES[effect]) for effect, cause in np.argwhere(mask) if cause != effect}


def short(problem, steps=10):
    return replace(problem, runtime=Runtime(trainer=TrainerOptions(max_steps=steps)))


@pytest.fixture(params=BASELINES)
def name(request):
    for package in REGISTRY[request.param].needs:
        pytest.importorskip(package, reason=f"{package} is in the baselines extra")
    return request.param


@pytest.mark.parametrize("network", ["cmlp", "crnn", "clstm", "tcdf"])
def test_networks_train_under_every_precision(network):
    def scores(precision, steps=4):
        runtime = Runtime(trainer=TrainerOptions(max_steps=steps, precision=precision))
        return fit_baseline(network, replace(Problem.of(planted(100), 2), runtime=runtime)).scores

    plain = scores("32-true")
    assert np.abs(plain - scores("32-true", steps=1)).max() > 1e-3
    for precision in PRECISIONS:
        np.testing.assert_allclose(scores(precision), plain, atol=1e-4 * precision.startswith("64"), err_msg=precision)


def test_recovers_a_planted_graph_in_silence(name, capfd):
    # A fixed cut or penalty needs enough rows for the noise in a weight to fall below it.
    # TiMINo gives up at any false rejection, as it does on seed 0 and on about one in five.
    series = planted({"var": 100_000, "dynotears": 20_000}.get(name, 4000), seed=int(name == "timino"))
    settings = FitSettings(max_lag=2, model=ModelOptions(method=name))
    graph = fit_graph(series, settings, Runtime(trainer=TrainerOptions(max_steps=200)))
    ranked = graph.summary.sort_values("score", ascending=False)
    found = set(ranked[ranked["selected"]][["cause", "effect"]].itertuples(index=False, name=None))
    assert set(ranked.head(3)[["cause", "effect"]].itertuples(index=False, name=None)) == TRUTH
    assert found >= TRUTH
    assert len(found - TRUTH) <= 2  # of 17 absent pairs, tested at 5%
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", ["pcmci_plus", "tsfci", "pcgce", "dynotears", "varlingam", "timino"], indirect=True)
def test_orients_a_same_step_edge(name):
    selected = fit_baseline(name, Problem.of(planted(2000, same_step=True), 2)).selected
    assert ("c", "a") in pairs(selected[0])
    assert ("a", "c") not in pairs(selected.any(axis=0))


@pytest.mark.parametrize("name", ["pcmci_plus", "tsfci", "dynotears", "varlingam", "tcdf", "cmlp"], indirect=True)
def test_finds_the_lag(name):
    selected = fit_baseline(name, short(Problem.of(planted(), 3), 200)).selected
    # cMLP's penalty keeps every lag up to the last that it needs.
    assert np.flatnonzero(selected[:, 1, 3]).tolist() == ([1, 2] if name == "cmlp" else [2])


def test_the_order_of_recordings_and_what_lies_in_gaps_do_not_matter(name):
    first, second = planted(150, 1).values, planted(150, 2).values + 3
    joined = Series(np.vstack([first, second]), NAMES, breaks=(150,))
    apart = Series(np.vstack([second, np.full((40, 5), np.nan), first]), NAMES)
    one, other = (fit_baseline(name, short(Problem.of(series, 2))) for series in (joined, apart))
    if name != "tcdf":  # its shuffles go by position
        np.testing.assert_array_equal(one.selected, other.selected)
    np.testing.assert_allclose(one.scores % 1, other.scores % 1, atol=2e-3)


@pytest.mark.parametrize("name", ["cmlp", "crnn", "clstm", "tcdf"], indirect=True)
def test_the_seed_alone_decides_a_network(name):
    import torch

    state = torch.get_rng_state()
    one, again, other = (fit_baseline(name, short(Problem.of(planted(100), 2, seed))).scores for seed in (0, 0, 1))
    np.testing.assert_array_equal(one, again)
    assert not np.allclose(one, other)
    assert torch.equal(state, torch.get_rng_state())


def test_survives_a_column_that_is_a_sum_of_others_and_one_that_is_nearly_constant(name):
    values = planted(200).values.copy()
    values[:, 1] = values[:, 0] + values[:, 2]
    values[:, 3] = np.arange(200) == 0
    estimate = fit_baseline(name, short(Problem.of(Series(values, NAMES), 2)))
    assert np.isfinite(estimate.scores).all()
    assert (estimate.scores >= 0).all()
    assert not np.linalg.matrix_power(estimate.selected[0].astype(int), 5).any()


@pytest.mark.parametrize("name", FORBIDDING, indirect=True)
def test_obeys_forbidden_edges(name):
    known = Constraints.free(5, 2)
    known.allowed[:, 0, 2] = False
    known.allowed[:, 3] = False
    estimate = fit_baseline(name, Problem(planted(same_step=True), 2, known))
    assert not (estimate.selected & ~known.allowed).any()
    assert estimate.scores[0, 2] == 0
    assert pairs(estimate.selected.any(axis=0)) >= TRUTH - {("c", "a")}


def test_refuses_knowledge_that_it_cannot_obey(name):
    cases = {"required": "required edges", "required_pairs": "required edges", "sign": "signs"}
    for field, words in (cases if name in FORBIDDING else cases | {"allowed": "forbidden edges"}).items():
        known = Constraints.free(5, 2)
        getattr(known, field)[..., 0, 1] = field != "allowed"
        with pytest.raises(InputError, match=f"{name} cannot obey {words}"):
            fit_baseline(name, Problem(planted(50), 2, known))


@pytest.mark.parametrize("name", ["var", "mvgc", "varlingam", "timino"], indirect=True)
def test_a_full_regression_refuses_too_few_rows(name):
    with pytest.raises(InputError, match="needs 23 windows for 5 variables at lag 3, and there are 17"):
        fit_baseline(name, Problem.of(planted(20), 3))


def test_refuses_lag_zero_and_a_job_too_large(monkeypatch):
    with pytest.raises(InputError, match="max_lag of 1 or more"):
        fit_baseline("pcgce", Problem.of(planted(50), 0))
    monkeypatch.setattr("permsvar.core.limits.available_bytes", lambda: 1000)
    with pytest.raises(InputError, match="GB is free"):
        fit_baseline("pcgce", Problem.of(planted(50), 1))


@pytest.mark.parametrize(
    ("method", "python", "command"),
    [
        ("pcmci_plus", (3, 11), 'pip install ".[pcmci]"'),
        ("var", (3, 13), 'pip install ".[granger]"'),
        ("varlingam", (3, 12), 'pip install ".[baselines]"'),
        ("varlingam", (3, 13), 'pip install ".[baselines]" && pip install --no-deps lingam pygam'),
    ],
)
def test_a_missing_extra_gives_the_install_command(method, python, command, monkeypatch):
    monkeypatch.setattr(baselines, "find_spec", lambda package: None)
    monkeypatch.setattr(baselines, "sys", SimpleNamespace(version_info=python))
    with pytest.raises(InputError, match=f"{method} needs") as error:
        fit_baseline(method, Problem.of(planted(50), 1))
    assert str(error.value).endswith(f"run: {command}")


def test_the_names_cost_no_heavy_import():
    code = "import sys, permsvar.baselines as b; print(len(b.BASELINES), {'torch', 'tigramite'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["12", "set()"]
