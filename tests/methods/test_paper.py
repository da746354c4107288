from dataclasses import replace

import numpy as np
import pytest

from permsvar.core.runtime import Runtime
from permsvar.core.trainer_options import TrainerOptions
from permsvar.datasets.options import SourceOptions
from permsvar.datasets.sources import load_dataset
from permsvar.methods import paper
from permsvar.methods.paper import fit_paper
from permsvar.methods.retired import polished_order
from permsvar.models.options import PaperOptions
from permsvar.problem import Problem
from permsvar.problem.constraints import Constraints
from permsvar.problem.orders import precedence
from permsvar.series.series import Series
from permsvar.stats.svar import run_svar

TEXT = {
    "standardize": False,
    "squared_error": "sum",
    "l1_on": "masked",
    "temperature_start": 0.01,
    "temperature_end": 0.01,
    "start": "zero",
    "patience": None,
    "hard_order": "argmax",
    "summary": "signed",
}


def chain(steps, max_lag=1, **runtime):
    """a raises b, and b lowers c, a step later. b is in other units."""
    weights = np.zeros((2, 3, 3))
    weights[1, 1, 0], weights[1, 2, 1] = 0.8, -0.5
    shocks = np.random.default_rng(0).standard_normal((2000, 3))
    problem = Problem.of(Series(run_svar(weights, shocks) * [1, 3, 1] + 50, ("a", "b", "c")), max_lag)
    return replace(problem, runtime=Runtime(trainer=TrainerOptions(max_steps=steps), **runtime))


@pytest.mark.parametrize(
    "keys", [{}, {"standardize": False}, {"penalty": "lag"}, {"penalty": "group"}, {"loss": "student_t"}], ids=str
)
def test_finds_lagged_weights_in_the_datas_units(keys):
    # Without B0, whose soft diagonal lets a variable predict itself and so shrinks the rest.
    options = PaperOptions(learning_rate=0.02, lambda_0=10, start="zero", threshold=0.1, patience=None, **keys)
    estimate = fit_paper(chain(250), options)
    assert np.argwhere(estimate.selected).tolist() == [[1, 1, 0], [1, 2, 1]]
    np.testing.assert_allclose(estimate.weights[estimate.selected], [2.4, -0.5 / 3], rtol=0.1)


def test_the_text_column_runs_cold_and_its_signed_summary_drops_negative_weights():
    estimate = fit_paper(chain(200), PaperOptions(**TEXT, learning_rate=0.02, threshold=0.1))
    assert np.isfinite(estimate.weights).all()
    assert estimate.selected[1, 1, 0]
    assert estimate.scores[2, 1] < 0.1


@pytest.mark.parametrize("max_lag", [0, 2])
@pytest.mark.parametrize("penalty", ["l1", "lag", "group"])
def test_b0_is_acyclic_however_short_the_training(max_lag, penalty):
    estimate = fit_paper(chain(2, max_lag), PaperOptions(penalty=penalty))
    np.testing.assert_array_equal(estimate.selected[0], precedence(estimate.order))


@pytest.mark.parametrize("seed", range(4))
def test_constraints_hold(seed):
    known = Constraints.free(3, 1)
    known.allowed[:, 1, 0] = known.allowed[1, 2, 0] = False
    known.required[0, 0, 1] = known.required_pairs[2, 0] = known.required_pairs[1, 2] = True
    known.sign[:, 2, 1] = 1
    problem = replace(chain(60), constraints=known, seed=seed)
    options = PaperOptions(learning_rate=0.05, threshold=0.3)
    free = fit_paper(replace(chain(60), seed=seed), options)  # which breaks them
    assert free.selected[~known.allowed].any()
    assert (free.weights * known.sign < 0).any()
    estimate = fit_paper(problem, options)
    assert list(estimate.order) == [1, 0, 2]
    assert not estimate.selected[~known.allowed].any()
    assert estimate.selected[[0, 0, 1], [0, 2, 1], [1, 0, 2]].all()
    assert (estimate.weights * known.sign >= 0).all()


def test_a_sweep_over_the_threshold_trains_once(monkeypatch):
    problem = chain(3, cache={})
    loose = fit_paper(problem, PaperOptions())
    assert not np.array_equal(fit_paper(replace(problem, seed=1), PaperOptions()).scores, loose.scores)
    monkeypatch.delattr(paper, "train")
    assert fit_paper(problem, PaperOptions(threshold=0.4)).selected.sum() < loose.selected.sum()


@pytest.mark.parametrize("order", [[2, 0, 1], [1, 2, 0]])
def test_polish_starts_from_the_given_order(order):
    assert list(polished_order(chain(None), np.array(order), np.zeros((2, 3, 3)), 20, PaperOptions())) == order


def test_seed_42_gives_the_published_f1_on_web1(data_root):
    """Selecting every pair, as an untrained model does, scores 0.269."""
    data = load_dataset(SourceOptions(name="it_monitoring", subset="web1", root=data_root))
    pairs, names = (
        fit_paper(Problem.of(data.series, 3, seed=42), PaperOptions()).selected.any(axis=0),
        data.series.names,
    )
    found = {(names[cause], names[effect]) for effect, cause in np.argwhere(pairs) if cause != effect}
    truth = {(cause, effect) for cause, effect in data.truth if cause != effect}
    assert 2 * len(found & truth) / (len(found) + len(truth)) == pytest.approx(0.3243, abs=0.01)
