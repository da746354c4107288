"""Residuals, decompositions, counterfactuals, paths and steps, against statsmodels and brute force."""

import io

import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.api import VAR

from permsvar import PermSVAR
from permsvar.core.errors import InputError
from permsvar.examples import river_frame, river_graph
from permsvar.stats.svar import run_svar
from tests.graph.conftest import awkward, awkward_names  # noqa: F401
from tests.graph.test_nonlinear import curved, series  # noqa: F401

NAMES = ["a", "b", "c"]


@pytest.fixture(scope="module")
def frame(values):
    return pd.DataFrame(values[:300], pd.date_range("2020", periods=300, freq="h"), NAMES)


@pytest.fixture(scope="module")
def dense(frame):
    return PermSVAR(2, dense=True, order=NAMES).fit(frame).graph_


def test_variance_shares_and_shocks_of_one_deviation_match_statsmodels(dense, frame):
    var = VAR(frame).fit(2)
    shares = dense.variance_decomposition("7h")
    assert shares["share"].to_numpy().reshape(3, 3, 8) == pytest.approx(var.fevd(8).decomp.transpose(2, 0, 1))
    assert shares["duration"].iloc[-1] == pd.Timedelta("7h")
    responses = dense.impulse_response(horizon=7, shock="sd")["response"].to_numpy().reshape(3, 3, 8)
    assert responses == pytest.approx(var.irf(7).orth_irfs.T)


def test_residuals_are_statsmodels_orthogonalised(dense, frame):
    var = VAR(frame).fit(2)
    root = np.linalg.cholesky(var.sigma_u)
    found = dense.residuals(frame)
    assert found.index.equals(frame.index)
    assert found[:2].isna().all(axis=None)
    assert found[2:].to_numpy() == pytest.approx(np.linalg.solve(root / np.diag(root), var.resid.T).T, abs=1e-7)


def test_answers_keep_the_frames_rows_through_shuffling_gaps_and_recordings(graph, frame):
    expected = graph.residuals(frame)
    patchy = frame.drop(frame.index[[20, *range(100, 150)]]).rename_axis("time").reset_index()
    patchy.loc[200:210, "c"] = np.nan
    patchy = patchy.sample(frac=1, random_state=0)
    found = graph.residuals(patchy)
    assert found[["time"]].equals(patchy[["time"]])
    found = found.set_index("time").sort_index()
    assert found.isna().sum().tolist() == [2, 0, 16]  # at each start, and for c in its gap and one row on
    assert found[30:].stack().dropna().tolist() == pytest.approx(
        expected.stack()[found[30:].stack().dropna().index].tolist()
    )
    parts = graph.historical_decomposition(patchy, "c")
    assert parts.sum(axis=1, skipna=False).tolist() == pytest.approx(patchy["c"].tolist(), nan_ok=True)


def test_a_table_is_read_with_the_options_of_the_fit(frame, tmp_path):
    coded = frame.round(3).rename_axis("when").reset_index()
    coded["when"] = pd.date_range("2020-01-01", periods=300, freq="D").strftime("%d/%m/%Y")
    coded.loc[[50, 299], "b"] = 4.4444
    PermSVAR(2).fit(coded, missing="4.4444", date_format="day_first").graph_.save(tmp_path / "graph.npz")
    graph = type(river_graph()).load(tmp_path / "graph.npz")
    assert np.isnan(graph.residuals(coded).loc[50, "b"])
    assert graph.forecast(2, coded)["value"].tolist() == pytest.approx(graph.forecast(2)["value"].tolist())


def test_a_file_in_which_an_input_is_constant_is_read(graph, frame, tmp_path):
    frame.assign(a=2.0).to_csv(tmp_path / "later.csv")
    assert graph.residuals(tmp_path / "later.csv").to_numpy() == pytest.approx(
        graph.residuals(frame.assign(a=2.0).to_numpy()).to_numpy(), nan_ok=True
    )


def test_each_historical_part_is_the_system_driven_by_that_innovation_alone(dense, frame):
    errors = dense.residuals(frame).fillna(0).to_numpy()
    parts = dense.historical_decomposition(frame, "c")
    for name, unit in zip(NAMES, np.eye(3), strict=True):
        assert parts[name].to_numpy() == pytest.approx(run_svar(dense.to_lingam(), errors * unit)[:, 2], abs=1e-9)
    assert parts["baseline"][2:12].tolist() == pytest.approx(
        dense.forecast(10, frame[:2]).query("variable == 'c'")["value"].tolist()
    )


@pytest.mark.parametrize("scale", [{"transform": "log"}, {"transform": "log", "difference": True}])
def test_on_other_scales_the_baseline_is_still_the_forecast(fitted, values, chain, scale):
    levels = np.exp(
        (values[:200] - values.mean(axis=0)).cumsum(axis=0) / 100 if "difference" in scale else values[:200]
    )
    graph = fitted(levels, chain != 0, **scale)
    start = 2 + ("difference" in scale)
    baseline = graph.historical_decomposition(levels, "c")["baseline"][start : start + 10]
    expected = graph.forecast(10, levels[:start]).query("variable == 'c'")["value"]
    assert baseline.tolist() == pytest.approx(expected.tolist())


def test_a_counterfactual_replays_the_innovations(dense, frame):
    weights = dense.to_lingam()
    held = pd.Series(3.0, frame.index[50:80])
    expected = frame.to_numpy().copy()
    for t in range(2, len(frame)):
        for column in range(3):
            shift = sum(weights[lag, column] @ (expected[t - lag] - frame.iloc[t - lag]) for lag in range(3))
            expected[t, column] = 3.0 if column == 1 and 50 <= t < 80 else expected[t, column] + shift
    found = dense.counterfactual(frame, {"b": held})
    assert found.to_numpy() == pytest.approx(expected)
    low, high = (dense.counterfactual(frame[:80], {"b": held}, quantile=q)["c"][55:] for q in (0.025, 0.975))
    assert ((low < found["c"][55:80]) & (found["c"][55:80] < high)).all()


def test_a_counterfactual_of_differences_moves_the_levels(fitted, values, chain):
    levels = values[:200].cumsum(axis=0)
    graph = fitted(levels, chain != 0, difference=True)
    shift = graph.counterfactual(levels, {"a": levels[:, 0] + 1}).to_numpy() - levels
    assert shift[:6, 2] == pytest.approx(graph.impulse_response("a", "c", horizon=5, hold=True)["response"].to_numpy())


def test_a_nonlinear_graph_has_residuals_and_counterfactuals(curved, series):  # noqa: F811
    b, a = series[:100].T
    assert curved.residuals(series[:100])["b"][1:].to_numpy() == pytest.approx((b - a**2)[1:], abs=0.01)
    assert curved.counterfactual(series[:100], {"a": 1.0})["b"].to_numpy() == pytest.approx(b - a**2 + 1)
    with pytest.raises(InputError, match="only for linear models"):
        curved.historical_decomposition(series, "b")


def test_categories_and_latent_factors_are_answered_by_variable():
    rng = np.random.default_rng(0)
    mode = rng.choice(["idle", "run", "wash"], 150, p=[0.5, 0.3, 0.2]).repeat(6)
    frame = pd.DataFrame(rng.normal(size=(900, 6)) + 2 * rng.normal(size=(900, 1)), columns=list("uvwxyz"))
    frame = frame.assign(mode=mode, flow=4.0 * (np.roll(mode, 1) == "run") + 0.3 * rng.normal(size=900))
    graph = PermSVAR(1, options={"drivers": 1}).fit(frame).graph_
    shares = graph.variance_decomposition(5).query("step == 5").set_index(["effect", "cause"])["share"]
    assert shares.groupby("effect").sum().tolist() == pytest.approx([1] * 8)
    assert shares["flow", "mode"] > 0.9
    assert shares["u", "unmeasured drivers"] > 0.6
    assert graph.historical_decomposition(frame, "u")["unmeasured drivers"].corr(frame["u"]) > 0.8
    surprise = graph.residuals(frame)["mode"][1:]
    is_switch = (mode != np.roll(mode, 1))[1:]
    assert surprise[is_switch].mean() > 0.8 > 0.2 > surprise[~is_switch].mean()
    idle = graph.counterfactual(frame, {"mode": "idle"})
    assert set(idle["mode"]) == {"idle"}
    assert idle["flow"][1:].std() == pytest.approx(0.3, abs=0.05)
    assert graph.paths("mode", "flow")["path"].iloc[0] == "mode=run → flow"
    assert len(graph.plot(idle, frame).axes) == len(graph.plot(graph.what_if({"mode": "run"})).axes) == 8
    with pytest.raises(InputError, match="is a category"):
        graph.historical_decomposition(frame, "mode")


@pytest.mark.parametrize("hold", [False, True])
def test_paths_sum_to_the_total_effect_despite_feedback(dense, hold):
    total = dense.total_effects("a", "c", hold=hold)["total_effect"].item()
    found = dense.paths("a", "c", hold=hold)
    assert found["path"].tolist() == ["a → b → c", "a → c"]
    assert found["effect"].sum() == pytest.approx(total)
    first = dense.paths("a", "c", hold=hold, most=1)
    assert first["path"].tolist() == ["a → b → c", "other paths"]
    assert first["share"].tolist() == pytest.approx(found["share"].tolist())


def test_a_path_has_the_product_of_its_gains():
    found = river_graph().paths("rain", "level", hold=True)
    assert (found["ci_low"] < [2, 1]).all()
    assert (found["ci_high"] > [2, 1]).all()
    assert found["effect"].tolist() == pytest.approx([2, 1], abs=0.15)
    assert found["duration"].tolist() == [pd.Timedelta("3h"), pd.Timedelta("1h")]
    assert river_graph().paths("level", "rain").empty


@pytest.mark.parametrize("memory", [0.0, 0.3, 0.97])
def test_a_first_order_process_has_its_gain_dead_time_and_time_constant(fitted, memory):
    weights = np.zeros((5, 2, 2))
    weights[1, 0, 0], weights[4, 1, 0], weights[1, 1, 1] = 0.9, -2.0, memory
    graph = fitted(run_svar(weights, np.random.default_rng(0).standard_normal((500, 2))), weights != 0)
    a, b = graph.to_lingam()[[1, 4], 1, [1, 0]]
    found = graph.step_response().set_index("cause")[["gain", "dead_time", "time_constant"]]
    assert found.loc["a"].tolist() == pytest.approx([b / (1 - a), 4, -1 / np.log(a) if a else 0])
    assert found.loc["b"].tolist() == pytest.approx([0, np.nan, np.nan], nan_ok=True)


@pytest.mark.parametrize("differenced", ["a", "c"])
def test_a_held_step_between_a_level_and_a_difference_is_that_of_what_if(frame, differenced):
    graph = PermSVAR(2, difference=[differenced]).fit(frame.assign(**{differenced: frame[differenced].cumsum()})).graph_
    higher, lower = (graph.what_if({"a": value}, 6).query("variable == 'c'")["value"].to_numpy() for value in (2, 1))
    assert graph.impulse_response("a", "c", horizon=5, hold=True)["response"].to_numpy() == pytest.approx(
        higher - lower
    )
    assert graph.total_effects("a", "c", hold=True)["total_effect"].item() == (0 if differenced == "a" else -np.inf)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda g, f: g.variance_decomposition("3h"), "no clock time"),
        (lambda g, f: g.variance_decomposition("soon"), "a duration such as"),
        (lambda g, f: g.impulse_response(shock="big"), "'unit' or 'sd'"),
        (lambda g, f: g.residuals(f[:2]), "at least 3 steps"),
        (lambda g, f: g.residuals(f[["a", "b"]]), "has not for c"),
        (lambda g, f: g.counterfactual(f, {"a": [1, 2]}), "300 numbers"),
        (lambda g, f: g.counterfactual(f, {"a": pd.Series([1.0])}), "the frame's index"),
        (lambda g, f: g.counterfactual(f, {"a": 1}, quantile=95), "between 0 and 1"),
        (lambda g, f: g.paths("a", "a"), "both 'a'"),
        (lambda g, f: g.plot(f), "one of the graph's methods"),
        (lambda g, f: g.plot(g.forecast()[["step", "value"]]), "lost its column"),
    ],
)
def test_bad_questions_are_named(graph, frame, ask, message):
    with pytest.raises(InputError, match=message):
        ask(graph, frame)


def test_every_answer_has_a_plot_of_its_numbers():
    graph, frame = river_graph(), river_frame()[:50]
    for answer, column in (
        (graph.impulse_response("rain", "flow"), "response"),
        (graph.forecast().query("variable == 'rain'"), "value"),
        (graph.residuals(frame), "rain"),
        (graph.counterfactual(frame, {"rain": 5}), "rain"),
    ):
        assert graph.plot(answer).axes[0].lines[-1].get_ydata() == pytest.approx(answer[column].to_numpy(), nan_ok=True)
    for answer, column in ((graph.total_effects(), "total_effect"), (graph.paths("rain", "level"), "effect")):
        assert list(graph.plot(answer).axes[0].lines[-1].get_xdata()) == answer[column].tolist()
    steps = graph.step_response("rain", "flow")
    assert graph.plot(steps).axes[0].lines[0].get_ydata()[-1] == pytest.approx(steps["gain"].item(), rel=0.02)
    assert len(graph.plot(graph.variance_decomposition()).axes[2].collections) == 3
    assert len(graph.plot(graph.historical_decomposition(frame, "level")).legends[0].texts) == 3


def test_names_stay_text_in_a_plot(awkward):  # noqa: F811
    figure = awkward.plot(awkward.total_effects("$x_1$"))
    figure.savefig(io.BytesIO())
    assert not any(label.get_parse_math() for label in figure.axes[0].get_yticklabels())


def test_a_slower_column_has_a_residual_for_each_new_value(graph, frame):
    monthly = frame.set_axis(pd.date_range("2000", periods=300, freq="MS"))
    monthly = monthly.assign(b=monthly["b"].where(monthly.index.month % 3 == 1))
    assert graph.residuals(monthly)["b"].count() in (99, 100)
