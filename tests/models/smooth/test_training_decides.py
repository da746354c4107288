"""The graph of `smooth` is what its training leaves."""

import numpy as np
import pytest
from scipy.signal import lfilter

from permsvar import InputError, PermSVAR
from permsvar.core.runtime import Observer, Runtime
from permsvar.core.trainer_options import TrainerOptions
from permsvar.datamodules import SyntheticDataModule
from permsvar.datasets.options import SourceOptions
from permsvar.datasets.sources import load_dataset
from permsvar.experiments.metrics import score_graph
from permsvar.fitting import fit_graph
from permsvar.links.prior import link_prior
from permsvar.methods.settings import FitSettings, ModelOptions
from permsvar.methods.smooth import Training
from permsvar.models import SmoothSVARModule
from permsvar.problem import Problem
from permsvar.simulation.rivers import simulate_rivers
from permsvar.simulation.svar import simulate_svar


class Curves(Observer):
    wants_graphs = True

    def __init__(self):
        self.losses, self.graphs = [], []

    def log(self, metrics, step=0):
        self.losses += [metrics["train/loss"]] if "train/loss" in metrics else []

    def graph(self, stage, scores, selected, step=0):
        self.graphs += [selected] if stage == "train" else []


class Scaled(SmoothSVARModule):
    def __init__(self, factor, **keywords):
        super().__init__(**keywords)
        self.factor = factor

    def penalty(self, sizes):
        return self.factor * super().penalty(sizes)


def fit(series, steps=None, factor=None, **options):
    """Return the links as an (effect, cause) mask, and the curves."""
    if factor is not None:
        options |= {"class_path": f"{__name__}.Scaled", "init_args": {"factor": factor}}
    settings = FitSettings(max_lag=3, model=ModelOptions(method="smooth", resamples=0, restarts=2, **options))
    curves = Curves()
    model = fit_graph(series, settings, Runtime(curves, trainer=TrainerOptions(max_steps=steps)))._model
    links = np.zeros((series.n_vars,) * 2, bool)
    links[model.edges.effect, model.edges.cause] = model.edges.effect != model.edges.cause
    return links, curves


@pytest.fixture(scope="module")
def rivers():
    series = simulate_rivers(12, 2000, seed=1).series
    return series, *fit(series)


@pytest.mark.parametrize("prior", ["scorer", "none"])
@pytest.mark.parametrize("simulate", [simulate_rivers, simulate_svar])
def test_a_thousand_times_the_penalty_leaves_at_most_half_the_links(simulate, prior):
    series = simulate(12, 2000, seed=2).series
    usual, stiff = (fit(series, factor=factor, prior=prior)[0].sum() for factor in (1, 1000))
    assert usual >= 6
    assert stiff <= usual / 2


def test_a_weaker_penalty_leaves_more_links():
    series = simulate_svar(20, 1000, seed=0).series
    assert fit(series, factor=0.01, prior="none")[0].sum() > fit(series, prior="none")[0].sum()


@pytest.mark.parametrize("change", [{"sparsity": 30}, {"sparsity": 0.05}, {"prior": "none"}, {"steps": 1}], ids=str)
def test_each_setting_changes_the_loss_curve_and_the_graph(rivers, change):
    series, links, curves = rivers
    other_links, other_curves = fit(series, **change)
    assert abs(other_curves.losses[-1] - curves.losses[-1]) > 0.01
    assert (other_links != links).any()


def test_the_curve_of_graphs_ends_at_the_graph(rivers):
    _, links, curves = rivers
    np.testing.assert_array_equal(curves.graphs[-1][:12, :12], links)
    assert (curves.graphs[0][:12, :12] != links).any()


def test_on_flood_the_trained_graph_beats_the_published_best(data_root):
    flood = load_dataset(SourceOptions(name="causalriver", root=str(data_root)))
    graph = fit_graph(flood.series, FitSettings(max_lag=3, model=ModelOptions(method="smooth", resamples=0)))
    assert score_graph(graph, flood.truth)["f1"] > 0.38  # the published best: 0.344; all edges: 0.048


def test_a_weight_that_is_zeroed_after_training_is_no_edge():
    problem = Problem.of(simulate_svar(6, density=0.15, seed=0).series, 3)
    training = Training(problem, ModelOptions(method="smooth", restarts=1))
    prior = link_prior(problem, training.options)
    others = ~np.tile(np.eye(6, dtype=bool), 4)
    before = training.fit(prior).parents & others
    effect = before.sum(axis=1).argmax()
    training.module.model.whitened.data[effect] = 0.0
    after = training.module.structure(prior).parents & others
    assert before[effect].any()
    np.testing.assert_array_equal(after, before & (np.arange(6) != effect)[:, None])


def test_without_a_prior_neither_scorer_nor_search_is_used(monkeypatch):
    monkeypatch.setattr("permsvar.structure.search.improve", None)
    monkeypatch.setattr("permsvar.links.prior.load_scorer", None)
    made = simulate_svar(n_vars=8, density=0.1, seed=1)
    graph = PermSVAR(3, "smooth", options={"prior": "none"}).fit(made.series.values).graph_
    assert score_graph(graph, made.truth)["f1"] > 0.95
    assert graph.summary["probability"].isna().all()


def test_an_effect_of_a_smooth_causes_change_is_trained():
    """Its two weights are a hundred times the size of what they explain."""
    for seed in range(3):
        rate, noise = np.random.default_rng(seed).normal(size=(2, 4000))
        level = lfilter([1], [1, -0.9995], rate)
        values = np.column_stack([level[2:], np.diff(level)[:-1] + noise[2:]])
        graph = PermSVAR(3, "smooth", options={"prior": "none", "shared": False}).fit(values).graph_
        weights = graph.edges.query("cause == 'x0' and effect == 'x1'").set_index("lag")["weight"]
        np.testing.assert_allclose(weights[[1, 2]], [1, -1], atol=0.1)


def test_the_laplace_likelihood_directs_what_the_gaussian_cannot():
    scores = {"gaussian": [], "laplace": []}
    for seed in range(4):
        made = simulate_svar(n_vars=12, max_lag=0, density=0.08, noise="laplace", seed=seed)
        for likelihood, found in scores.items():
            options = {"prior": "none", "likelihood": likelihood, "resamples": 0, "restarts": 4}
            graph = PermSVAR(0, "smooth", options=options).fit(made.series.values).graph_
            found.append(score_graph(graph, made.truth)["f1"])
    assert np.mean(scores["laplace"]) >= 0.97 > 0.9 > np.mean(scores["gaussian"])


def test_the_laplace_likelihood_refuses_moments():
    problem = Problem.of(simulate_svar(4, 200).series, 1)
    data = SyntheticDataModule(batches="moments")
    training = Training(problem, ModelOptions(method="smooth", likelihood="laplace", prior="none"), data)
    with pytest.raises(InputError, match="needs the rows"):
        training.fit(link_prior(problem, training.options))


def test_the_prior_sees_no_held_out_row():
    def probabilities(values):
        series = simulate_svar(4, 600).series
        series.values[:] = values
        training = Training(Problem.of(series, 2), ModelOptions(method="smooth"), SyntheticDataModule(validation=0.5))
        return link_prior(training.problem, training.options).links.probabilities

    values = np.random.default_rng(0).normal(size=(600, 4))
    values[301:, 1] = values[300:-1, 0]
    assert probabilities(values).max() < 0.2
    assert probabilities(np.roll(values, 300, axis=0))[1, 0] > 0.8
