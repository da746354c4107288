from dataclasses import replace

import numpy as np
import pytest

from permsvar import PermSVAR
from permsvar.core.words import duration
from permsvar.report.curves import draw_curves
from permsvar.report.figure import draw
from permsvar.report.findings import describe
from permsvar.report.page import render_report
from permsvar.report.pairs import strongest_pairs
from permsvar.report.terminal import answer_lines
from permsvar.series.scale import Scale


def findings(model):
    return [describe(model, pair) for pair in strongest_pairs(model)]


@pytest.mark.parametrize(
    ("by_lag", "verb", "when"),
    [
        ([0.2, 0, 0.5], "raises", "after 2 steps"),
        ([0, -0.06, 0.09], "raises", "after 2 steps"),
        ([0.3, 0, -0.31], "raises", "within the same step"),
        ([0.4, 0.4, -0.5], "raises", "within the same step"),
        ([0.019, -0.021, 0.018], "raises", "within the same step"),  # only the one against the sum is clear of zero
        ([-0.01, -0.4, -0.5], "lowers", "after 2 steps"),
    ],
)
def test_the_terminal_the_page_and_the_picture_give_one_sign_and_delay(planted, by_lag, verb, when):
    weights = np.zeros((3, 2, 2))
    weights[:, 1, 0] = by_lag
    model = planted(weights, "ab")._model
    delay = when.removeprefix("after ").removeprefix("within the ")
    assert " ".join(answer_lines(model)[-1].split()).startswith(f"a {verb} b {delay}")
    assert f"a {verb} b {when} (" in answer_lines(model, target="b")[1]
    assert f'"verb":"{verb}","when":"{when}"' in render_report(model)
    figure = draw(model, None)
    assert (figure.legends[0].texts[0].get_text(), figure.axes[0].texts[0].get_text()) == (verb, delay)


@pytest.mark.parametrize(("weight", "doubted"), [(0.01, True), (-0.01, True), (0.03, False), (-0.03, False)])
def test_a_sentence_owns_up_to_an_interval_that_includes_zero(planted, weight, doubted):
    weights = np.zeros((2, 2, 2))
    weights[1, 1, 0] = weight  # its interval reaches 0.02 to each side
    assert ("includes zero" in findings(planted(weights, "ab")._model)[0].remarks) == doubted


def test_sizes_are_in_per_cent_between_logarithms_and_else_in_the_units_of_the_data(plant):
    assert (
        "a rise of 1% in rain goes with +0.9% in river" in findings(replace(plant._model, scale=Scale("log")))[0].size
    )
    ranked = replace(plant._model, scale=Scale("rank"), slope=np.array([2.0, 10, 1, 1, 1, 1, 1]))
    assert "a rise of 1 in rain goes with +4.5 in river near the medians" in findings(ranked)[0].size


def test_a_sure_link_of_unknown_direction_is_not_called_a_toss_up(believed):
    assert [finding.sureness for finding in findings(believed)] == [
        "almost certainly linked, direction open, 99%",
        "likely, 95%",
        "likely, 80%",
        "doubtful, 20%",
    ]
    assert answer_lines(believed, target="fans")[0].startswith("No variable is known to drive fans, but")


def test_a_weight_names_its_level(fitted):
    assert any(line.startswith("gate = open  drives  flow") for line in answer_lines(fitted._model))
    assert "gate = open, rather than shut or half, goes with +" in " ".join(answer_lines(fitted._model, target="flow"))


def test_the_answer_gives_the_delay_the_size_and_the_share_of_variance(planted):
    weights = np.zeros((3, 3, 3))
    weights[2, 1, 0] = 2.0
    model = planted(weights, ["rain", "flow", "idle"], rows=20_000, step_seconds=900)._model
    assert answer_lines(model, target="flow")[:2] == [
        "flow is driven by rain.",
        "  - rain raises flow after 30 minutes (stability 100%): a rise of 1 in rain goes with +2 in flow "
        "(95% interval 1.98 to 2.02), and surprises in rain account for 80% of the variance of flow.",  # 4 / (4 + 1)
    ]
    assert answer_lines(model, target="rain")[0].startswith("No variable was found to drive rain. The search was")


def test_a_learned_curve_is_drawn_over_the_values_of_its_cause():
    rng = np.random.default_rng(0)
    rain = rng.uniform(10, 20, 500)
    flow = (np.roll(rain, 1) - 14) ** 2 + 8 * np.sin(np.arange(500) * np.pi / 10) + rng.standard_normal(500)
    model = PermSVAR(method="nonlinear", max_lag=1).fit(np.column_stack([rain, flow])).graph_._model
    assert model.background is not None
    curve = draw_curves(model, findings(model))[0]
    assert [curve.x[0], curve.x[-1]] == pytest.approx(np.quantile(rain, [0.01, 0.99]), abs=0.5)
    assert curve.x[np.argmin(curve.y)] == pytest.approx(14, abs=0.6)


@pytest.mark.parametrize(
    ("steps", "seconds", "words"),
    [(4, 900, "1 hour"), (6, 900, "90 minutes"), (2, 86400, "2 days"), (1, 0.25, "0.25 seconds"), (3, None, "3 steps")],
)
def test_durations(steps, seconds, words):
    assert duration(steps, seconds) == words
