import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from permsvar import PermSVAR
from permsvar.experiments.metrics import score_graph
from permsvar.links.probability import Outcomes, decision_cut
from permsvar.simulation.rivers import simulate_rivers
from permsvar.simulation.svar import simulate_svar
from permsvar.simulation.systems import draw_system

QUICK = {"resamples": 0, "restarts": 0}


def likely_pairs(chances, unrelated=0.0, odds_ratio=1.0):
    return chances > decision_cut(Outcomes.of(chances, odds_ratio), unrelated)


def test_probabilities_hold_on_fresh_simulated_systems():
    chances, hits = [], []
    for seed in range(10**9, 10**9 + 40):
        series, truth, _ = draw_system(seed)
        if series.n_vars <= 16:
            summary = PermSVAR(options=QUICK).fit(series.values).graph_.summary
            chances += summary["probability"].tolist()
            hits += truth[summary.effect.str[1:].astype(int), summary.cause.str[1:].astype(int)].tolist()
    chances, hits = np.array(chances), np.array(hits)
    assert hits[chances > 0.8].mean() > 0.85
    assert hits[chances < 0.1].mean() < 0.08


def test_where_the_model_holds_the_answer_is_exact():
    made = simulate_svar(n_vars=12, density=0.05, noise="laplace", seed=5)
    graph = PermSVAR(3).fit(made.series.values).graph_
    assert score_graph(graph, made.truth)["f1"] == 1
    assert (
        graph.summary.query("selected")["probability"].min()
        > 0.9
        > 0.1
        > graph.summary.query("not selected")["probability"].max()
    )


def test_a_direction_that_nothing_decides_is_a_toss():
    a, noise = np.random.default_rng(0).normal(size=(2, 1000))
    graph = PermSVAR(1).fit(np.column_stack([a, a + noise])).graph_
    assert graph.edges["undecided"].tolist() == [True]
    np.testing.assert_allclose(graph.summary["probability"], 0.5, atol=0.1)
    assert graph.summary["probability_either_way"].min() > 0.95


def test_rare_events_that_merely_coincide_make_no_link():
    for seed in range(4):
        events = 1.0 * (np.random.default_rng(seed).random((1500, 8)) < 0.004)
        assert PermSVAR(options=QUICK).fit(events).graph_.summary["selected"].sum() <= 1


def test_sparsity_moves_the_selection_and_a_stricter_one_keeps_the_probabilities(rivers):
    loose, usual, strict = (PermSVAR(3, sparsity=value, options=QUICK).fit(rivers).graph_ for value in (0.02, 1, 50))
    assert loose.summary["selected"].sum() > usual.summary["selected"].sum() > strict.summary["selected"].sum()
    np.testing.assert_array_equal(usual._model.probabilities, strict._model.probabilities)


def test_knowledge_is_taken_as_true(rivers):
    first = PermSVAR(3, options=QUICK).fit(rivers).graph_.summary
    best, worst = (tuple(first.iloc[row][["cause", "effect"]]) for row in (0, -1))
    summary = PermSVAR(3, forbid=[best], require=[worst], options=QUICK).fit(rivers).graph_.summary
    summary = summary.set_index(["cause", "effect"])[["selected", "probability"]]
    assert summary.loc[[best, worst]].values.tolist() == [[False, 0.0], [True, 1.0]]


def test_a_wide_system_is_scored_in_groups():
    made = simulate_rivers(90, 2000, seed=1)
    assert (
        score_graph(
            PermSVAR(3, options=QUICK).fit(made.series.read()).graph_,
            {tuple(f"x{made.series.names.index(name)}" for name in pair) for pair in made.truth},
        )["f1"]
        > 0.6
    )


def test_a_method_without_probabilities_leaves_them_empty(rivers):
    graph = PermSVAR(1, "var").fit(rivers).graph_
    assert graph.summary["probability"].isna().all()
    assert graph.edges["probability"].isna().all()


@given(st.lists(st.floats(0, 1), min_size=6, max_size=6))
def test_a_likelier_pair_is_never_left_out_for_a_less_likely_one(values):
    chances = np.zeros((4, 4))
    chances[np.tril_indices(4, -1)] = values
    chosen = likely_pairs(chances)
    assert chances[chosen].min(initial=1) >= chances[~chosen].max()
    assert chosen[chances > 0.5].all()
    assert not likely_pairs(chances / 10).any()


def test_series_from_other_times_are_not_linked_by_their_looks(rivers):
    apart = np.column_stack([np.roll(line, 150 * place) for place, line in enumerate(rivers.T)])
    lags = PermSVAR(options=QUICK).fit(apart).graph_.edges.query("cause != effect and probability > 0.5").lag
    assert lags.between(140, 150).all()  # one gauge's rain does come 150 rows after another's


def test_series_that_merely_drift_get_no_guesses():
    walks = (np.random.default_rng(0).normal(size=(250, 8)) + np.linspace(0.2, 1, 8)).cumsum(axis=0)
    assert PermSVAR(options=QUICK).fit(walks).graph_.summary["selected"].sum() <= 1


def test_guesses_give_way_to_an_empty_graph_that_is_likelier_right():
    chances = np.array([[0, 0, 0], [0.25, 0, 0], [0.4, 0.25, 0]])
    assert [likely_pairs(chances, unrelated).sum() for unrelated in (0.0, 0.6, 0.95)] == [3, 1, 0]


@pytest.mark.parametrize(("forward", "back", "odds_ratio", "count"), [(0.55, 0.45, 0.01, 1), (0.8, 0.75, 1.0, 2)])
def test_only_a_feedback_stands_both_ways(forward, back, odds_ratio, count):
    chosen = likely_pairs(np.array([[0, back], [forward, 0]]), odds_ratio=odds_ratio)
    assert chosen[1, 0]
    assert chosen.sum() == count


def test_forbidding_one_direction_follows_bayes_rule():
    rivals = Outcomes.of(np.array([[0.0, 0.3], [0.6, 0.0]]), odds_ratios=1e-9)  # no link has 0.1
    known = rivals.given(if_present=np.array([[0.0, 0.0], [1.0, 0.0]]), if_absent=np.ones((2, 2)))
    np.testing.assert_allclose(known.probabilities, [[0, 0], [6 / 7, 0]], atol=1e-6)


def test_a_smoothed_column_keeps_its_links_and_loses_their_directions():
    outcomes = Outcomes.of(np.array([[0.0, 0.9], [0.5, 0.0]]), odds_ratios=1.0).undirected(np.ones((2, 2), bool))
    np.testing.assert_allclose(outcomes.probabilities[[0, 1], [1, 0]], (1 - 0.1 * 0.5) / 2)
