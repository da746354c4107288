import numpy as np
import pytest
from statsmodels.tsa.api import VAR

from permsvar.answers import delta
from permsvar.core.errors import InputError
from permsvar.stats.svar import run_svar

LAGGED = np.stack([np.zeros((3, 3), bool), *np.ones((2, 3, 3), bool)])


def cube(frame, column):
    """Return (step, effect, cause), as statsmodels has it."""
    return frame[column].to_numpy().reshape(3, 3, -1).transpose(2, 1, 0)


def weight(graph, cause, effect):
    return graph.edges.set_index(["cause", "effect"]).loc[(cause, effect)]


@pytest.fixture(scope="module")
def var(values):
    """Statsmodels' VAR with the off-diagonal noise covariances, which a structural model lacks, set to zero."""
    result = VAR(values).fit(2)._results
    result.sigma_u = np.diag(np.diag(result.sigma_u))
    return result


def test_responses_and_errors_match_statsmodels(fitted, values, var):
    ours, theirs = fitted(values, LAGGED).impulse_response(horizon=8), var.irf(8)
    assert cube(ours, "response") == pytest.approx(theirs.irfs, abs=1e-9)
    assert cube(ours, "std_error") == pytest.approx(theirs.stderr(), abs=1e-9)


@pytest.mark.parametrize("horizon", [5, None])
def test_total_effects_and_errors_match_statsmodels(fitted, values, var, horizon):
    ours, irf, cross = fitted(values, LAGGED).total_effects(horizon=horizon), var.irf(5), ~np.eye(3, dtype=bool)
    total, error = (
        (irf.cum_effects[5], irf.cum_effect_stderr()[5]) if horizon else (irf.lr_effects, irf.lr_effect_stderr())
    )
    assert ours["total_effect"].to_numpy() == pytest.approx(total.T[cross])
    assert ours["std_error"].to_numpy() == pytest.approx(error.T[cross])


def test_a_full_recursive_model_gives_orthogonalised_responses(fitted, values):
    selected = LAGGED.copy()
    selected[0] = np.tri(3, k=-1)
    orthogonal = VAR(values).fit(2).irf(6).orth_irfs
    ours = cube(fitted(values, selected).impulse_response(horizon=6), "response")
    assert ours == pytest.approx(orthogonal / np.diag(orthogonal[0]), abs=1e-9)


def test_a_chain_has_its_closed_forms(graph):
    aa, ab, bc, cc = (weight(graph, *pair) for pair in ("aa", "ab", "bc", "cc"))
    response = graph.impulse_response("a", "c", horizon=3)
    product = ab.weight * bc.weight
    assert response["response"].tolist() == pytest.approx([0, 0, product, product * (aa.weight + cc.weight)])
    assert response["std_error"][2] == pytest.approx(np.hypot(ab.weight * bc.std_error, bc.weight * ab.std_error))
    held = graph.total_effects("a", "c", hold=True)["total_effect"].item()
    assert held == pytest.approx(product / (1 - cc.weight))
    assert graph.total_effects("a", "c")["total_effect"].item() == pytest.approx(held / (1 - aa.weight))
    assert not graph.impulse_response("c", "a")[["response", "ci_low", "ci_high"]].any(axis=None)


def test_intervals_cover_the_true_total_effect(fitted, chain):
    rng, truth, covered = np.random.default_rng(1), 2 * -0.3 / 0.6 / 0.5, []
    for _ in range(60):
        row = fitted(run_svar(chain, rng.standard_normal((400, 3))), chain != 0).total_effects("a", "c").iloc[0]
        covered.append(row.ci_low < truth < row.ci_high)
    assert 0.88 <= np.mean(covered) < 1


def test_random_directions_approximate_the_exact_errors(fitted, monkeypatch):
    selected = np.ones((5, 12, 12), bool)
    selected[0] = False
    graph = fitted(np.random.default_rng(0).standard_normal((500, 12)), selected)
    exact = graph.total_effects("a")["std_error"].to_numpy()
    monkeypatch.setattr(delta, "MOST_DIRECTIONS", 500)
    rough = graph.total_effects("a")["std_error"].to_numpy()
    assert rough == pytest.approx(exact, rel=0.1)
    assert rough != pytest.approx(exact, rel=1e-6)


def test_effects_follow_the_units(fitted, graph, values, chain):
    scaled = fitted(values * [1e-6, 1e3, 1e5], chain != 0).impulse_response("a", "c")
    columns = ["response", "std_error"]
    assert scaled[columns].to_numpy() == pytest.approx(
        1e11 * graph.impulse_response("a", "c")[columns].to_numpy(), 1e-4
    )


def test_differences_are_summed_back_to_levels(fitted, values, chain):
    ours = fitted(values.cumsum(axis=0), chain != 0, difference=True).impulse_response("a", "c", horizon=6)
    changes = fitted(values[1:], chain != 0)
    assert ours["response"].tolist() == pytest.approx(
        changes.impulse_response("a", "c", horizon=6)["response"].cumsum()
    )
    assert ours["std_error"].iloc[-1] == pytest.approx(changes.total_effects("a", "c", horizon=6)["std_error"].item())


def test_on_logarithms_a_response_is_the_rate_at_the_medians(fitted, graph, values, chain):
    ours = fitted(np.exp(values), chain != 0, transform="log").impulse_response("a", "b", horizon=0)
    a, b, _ = np.median(np.exp(values), axis=0)
    assert ours["response"].item() == pytest.approx(weight(graph, "a", "b").weight * b / a)


def test_on_ranks_a_response_is_in_the_datas_units(fitted, values, chain):
    ours = fitted(values * [1e-3, 10, 1], chain != 0, transform="rank").impulse_response("a", "b", horizon=0)
    assert ours["response"].item() == pytest.approx(2e4, rel=0.1)


def test_an_explosive_cause_has_no_long_run_effect(fitted, chain):
    weights = chain.copy()
    weights[1, 0, 0] = 1.02
    graph = fitted(run_svar(weights, np.random.default_rng(0).standard_normal((300, 3))), weights != 0)
    with pytest.raises(InputError, match="give a horizon"):
        graph.total_effects("a")
    assert graph.total_effects("a", "b", hold=True)["total_effect"].item() == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"cause": "aa"}, r"no variable 'aa'.*\['a'\]"),
        ({"horizon": -1}, "horizon"),
        ({"horizon": 1.5}, "horizon"),
        ({"horizon": 10**9}, "horizon must be at most"),
    ],
)
def test_bad_arguments_are_named(graph, arguments, message):
    with pytest.raises(InputError, match=message):
        graph.impulse_response(**arguments)
