"""The report in Chromium. These tests share one browser, so they are in one module."""

import re
from dataclasses import replace
from itertools import combinations
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

from permsvar.graph.tables import neutralise
from permsvar.inference.for_report import data_to_draw
from permsvar.problem import Problem
from permsvar.report.page import render_report
from permsvar.series.overview import Overview
from permsvar.series.series import Series

BOXES = "nodes => nodes.map(node => node.getBoundingClientRect().toJSON())"
FOCUS = "document.activeElement.id"


def texts(page, selector):
    return [" ".join(text.split()) for text in page.locator(selector).all_text_contents()]


def boxes(page, selector):
    return page.locator(selector).evaluate_all(BOXES)


def attributes(page, selector, name):
    return page.locator(selector).evaluate_all(f"nodes => nodes.map(node => node.getAttribute('{name}'))")


def read_off(page, chart, axis, pixels):
    """Turn pixels into values as a reader does, by the labels of the axis."""
    ticks = f"{chart} .tick.{axis}"
    values = [float(text.replace("−", "-").replace(",", "")) for text in texts(page, ticks)]
    return np.polyval(np.polyfit(np.array(attributes(page, ticks, axis), float), values, 1), pixels)


def points(page, selector, name="d"):
    return np.array(re.findall(r"([\d.]+),([\d.]+)", page.locator(selector).get_attribute(name)), float).T


def saved(page, drawing, kind):
    with page.expect_download() as download:
        page.click(f"[data-drawing={drawing}][data-save={kind}]")
    return download.value.path()


def test_the_page_leads_with_what_to_believe(show, believed):
    page = show(render_report(believed, title="dam"))
    assert page.title() == "What drives what in dam"
    assert texts(page, "#lead") == [
        "The links shown are 3 likely and 1 doubtful. Expect about 1 of them to be wrong or reversed."
    ]
    assert texts(page, ".findings .claim") == [
        "heat moves with fans within 15 minutes. almost certainly linked, direction open, 99%",
        "rain raises river after 30 minutes. likely, 95%",
        "river lowers dam after 15 minutes. likely, 80%",
        "dam raises power after 15 minutes. doubtful, 20%",
    ]
    assert texts(page, "#notes li") == ["Dropped the constant column spare."]
    assert not page.locator(".checks").is_visible()
    assert texts(page, "#heat-scale text")[1:] == ["0%", "50%", "100%"]


def test_every_part_follows_the_threshold_and_the_variable(show, believed):
    page = show(render_report(replace(believed, violations={"curvature": np.array([[0.15, 3, 2, 1]])})))

    def shown():
        """Return the links that the parts show, having checked that they agree."""
        parts = [
            attributes(page, f"{part} [data-link]", "data-link") for part in ("#answer", "#graph", "#links", "#heat")
        ]
        parts.append(attributes(page, "#link option", "value") if page.locator("#evidence").is_visible() else [])
        assert all(set(part) == set(parts[0]) for part in parts)
        return sorted(map(int, parts[0])), page.locator("#heat .cell").count(), page.locator("#warnings li").count()

    assert shown() == ([0, 1, 2, 3], 6, 1)
    page.fill("#threshold", "80")  # a link that reads 80% stays
    assert shown() == ([0, 1, 2], 4, 0)
    page.select_option("#variable", label="dam")
    assert shown() == ([2], 1, 0)
    assert texts(page, "#lead") == ["dam is driven by river."]
    assert [title.split()[0] for title in texts(page, "#series .panel-title")] == ["river", "dam"]
    assert texts(page, "#read tbody th") == ["dam", "river"]

    page.select_option("#variable", label="power")
    assert shown() == ([], 0, 0)
    assert texts(page, "#lead") == ["power has 1 cause, but none reaches 80%."]
    page.click("[data-reveal]")
    assert shown() == ([3], 1, 1)


def test_the_view_survives_a_reload(show, believed):
    page = show(render_report(believed, target="river"))
    assert texts(page, "#answer-heading") == ["What drives river?"]
    page.select_option("#variable", "")
    page.fill("#threshold", "50")
    page.select_option("#link", label="river → dam")
    for view in ("graphIn", "timeIn", "later"):
        page.click(f"[data-view={view}]")
    before = page.inner_html("main")
    page.reload()
    assert page.inner_html("main") == before
    assert (page.input_value("#variable"), page.input_value("#threshold"), page.input_value("#link")) == ("", "50", "2")

    page.evaluate("location.hash = 'variable=gone&threshold=x&zoom=1e9&from=-5&to=1e9&cause=rain'")
    page.reload()
    assert texts(page, "#series .axis-title") == ["rows 1 to 400"]


def test_a_series_can_be_read_off_its_axes(show, fitted, hourly):
    page = show(render_report(fitted._model, target="rain"))
    _, heights = points(page, ".panel.effect .course")
    used = hourly["flow"].drop(hourly.index[500])
    np.testing.assert_allclose(read_off(page, ".panel.effect", "y", heights), used, atol=0.03)
    assert texts(page, ".panel.effect .panel-title") == [f"flow ({used.min():.3g} to {used.max():.3g})"]
    assert texts(page, ".panel.effect .aside") == ["2024-03-21 20:00: 900, not used"]

    across, _ = points(page, ".panel.cause .course")
    dates = texts(page, "#series .tick.x")
    places = np.array(attributes(page, "#series .tick.x", "x"), float)
    assert len(dates) >= 4
    np.testing.assert_allclose(across[hourly.index.get_indexer(pd.to_datetime(dates))], places, atol=0.1)

    page.click("[data-view=steps]")
    first, last = texts(page, "#series .axis-title")[0].split(" to ")
    dots = np.array(attributes(page, ".panel.cause .step", "cy"), float)
    np.testing.assert_allclose(read_off(page, ".panel.cause", "y", dots), hourly["rain"][first:last], atol=1e-3)
    cause, effect = (points(page, f".panel.{role} .guide")[0, 0] for role in ("cause", "effect"))
    step = np.diff(np.array(attributes(page, ".panel.cause .step", "cx"), float))[0]
    assert effect - cause == pytest.approx(step)
    assert step > 10
    table = pd.read_csv(saved(page, "series", "CSV")).pivot(index="time", columns="variable", values="value")
    np.testing.assert_allclose(table[["rain", "flow"]], hourly[["rain", "flow"]][first:last], rtol=1e-6)

    page.select_option("#variable", label="gate")
    assert texts(page, ".panel.cause .tick.y") == ["half", "open", "shut"]
    dots = np.array(attributes(page, ".panel.cause .step", "cy"), float)
    level_at = dict(
        zip(map(float, attributes(page, ".panel.cause .tick.y", "y")), ["half", "open", "shut"], strict=True)
    )
    assert [level_at[dot] for dot in dots] == hourly["gate"][first:last].tolist()


def test_a_response_can_be_read_off_its_axes(show, plant):
    page = show(render_report(plant._model, target="dam"))
    across, up = points(page, "#response-0 .curve", "points")
    assert texts(page, "#response-0 .axis-title") == ["hours after the push"]
    np.testing.assert_allclose(read_off(page, "#response-0", "x", across), np.arange(23) / 4, atol=1e-3)
    np.testing.assert_allclose(read_off(page, "#response-0", "y", up), [0, -0.4, 0.1, *[0] * 20], atol=1e-3)
    assert "It sums all paths" in page.inner_text("#responses")


def test_a_long_series_keeps_its_peaks_and_its_last_rows(show, planted, monkeypatch):
    monkeypatch.setattr("permsvar.inference.for_report.KEPT_VALUES", 400)
    model = planted(np.array([[[0, 0], [0, 0]], [[0, 0], [0.5, 0]]]), "ab", rows=3000)._model
    cause = np.random.default_rng(0).standard_normal((3000, 2))[:, 0]
    page = show(render_report(model))
    heights = np.array(re.findall(r"[,V]([\d.]+)", page.get_attribute(".panel.cause .stretches", "d")), float)
    drawn = read_off(page, ".panel.cause", "y", heights).reshape(-1, 2)
    stretches = cause[:2800].reshape(-1, 10)
    np.testing.assert_allclose(drawn, np.column_stack([stretches.min(axis=1), stretches.max(axis=1)]), atol=1e-3)
    assert "Each bar is the range of 10 rows; single rows are kept from row 2801 on" in page.inner_text("#evidence")

    means_only = Overview(*list(vars(model.overview).values())[:6])  # as in a graph of format 2
    page = show(render_report(replace(model, overview=means_only)))
    means = cause.reshape(-1, 10).mean(axis=1)
    assert texts(page, ".panel.cause .panel-title") == [f"a ({means.min():.3g} to {means.max():.3g})".replace("-", "−")]
    assert "the mean of 10 rows" in page.inner_text("#evidence")
    assert texts(show(render_report(replace(model, overview=None))), "#weights td")[:2] == ["1 step", "0.5"]


def test_a_meter_keeps_its_small_moves(show, plant):
    readings = 4e9 + np.arange(400 * 7).reshape(400, 7) / 4
    drawn = data_to_draw(Problem.of(Series(readings, plant.names), 2))
    page = show(render_report(replace(plant._model, overview=drawn)))
    assert pd.read_csv(saved(page, "series", "CSV"))["value"][:400].tolist() == readings[:, 0].tolist()


def test_the_current_view_is_saved(show, believed):
    page = show(render_report(believed))
    page.fill("#threshold", "80")
    page.select_option("#variable", label="river")
    table = pd.read_csv(saved(page, "graph", "CSV"))
    assert table[["cause", "effect", "lag", "weight", "probability"]].to_numpy().tolist() == [
        ["rain", "river", 2, 0.9, 0.95],
        ["river", "dam", 1, -0.4, 0.8],
        ["river", "dam", 2, 0.1, 0.8],
    ]
    drawing = ElementTree.parse(saved(page, "graph", "SVG")).getroot()
    assert "Showing 2 of 4 links, those of river, at probability ≥ 80%." in " ".join(
        "".join(drawing.itertext()).split()
    )
    assert len(drawing.findall(".//*[@data-link]")) == 2
    with saved(page, "graph", "PNG").open("rb") as file:
        image = imread(file)[:-80, :, :3]  # without the legend
    assert ((image[..., 0] > 0.7) & (image[..., 2] < 0.3)).sum() > 200  # the orange of the link that lowers


def test_the_keyboard_reaches_an_answer_and_focus_follows_each_jump(show, believed):
    page = show(render_report(believed))
    page.keyboard.press("Tab")
    page.keyboard.type("dam")
    assert texts(page, "#answer-heading") == ["What drives dam?"]
    for key in ("Tab", "ArrowRight", "Tab", "Enter"):  # the threshold, and then the cause's name
        page.keyboard.press(key)
    assert texts(page, "#threshold-value, #answer-heading") == ["1%", "What drives river?"]
    assert page.evaluate(FOCUS) == "answer-heading"
    for key in ("Tab", "Tab", "Tab", "Enter"):
        page.keyboard.press(key)
    assert page.evaluate(FOCUS) == "evidence-heading"
    controls, heading = boxes(page, "#controls, #evidence-heading")
    assert controls["bottom"] <= heading["top"] < 300
    page.keyboard.press("Tab")
    assert page.evaluate(FOCUS) == "link"


def test_zooming_and_moving_never_blank_the_graph(show, believed):
    page = show(render_report(believed), width=390)
    page.focus("#graph")
    start = boxes(page, ".node")
    for keys in (["+"] * 8, ["ArrowLeft"] * 6, ["ArrowUp"] * 6):
        for key in keys:
            page.keyboard.press(key)
        frame, *nodes = boxes(page, "#graph, .node:not(.idle)")
        assert any(frame["left"] < n["x"] < frame["right"] and frame["top"] < n["y"] < frame["bottom"] for n in nodes)
    assert abs(nodes[1]["x"] - nodes[0]["x"]) > 20 * abs(start[1]["x"] - start[0]["x"])


def test_a_phone_shows_whole_names_and_every_probability(show, planted):
    names = [f"connections-to-database_{i}" for i in range(10)]
    model = planted(np.stack([np.zeros((10, 10)), 0.5 * np.eye(10, k=-1)]), names)._model
    page = show(render_report(replace(model, probabilities=np.full((10, 10), 0.7)), truth=[names[:2]]), width=390)
    page.evaluate("document.querySelectorAll('details').forEach(part => part.open = true)")
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    assert max(box["height"] for box in boxes(page, ".name, .word")) < 30  # one line
    assert len(tags := boxes(page, "#links .tag")) == 9
    assert all(box["left"] > 0 and box["right"] < 390 for box in tags)
    frame, *labels = boxes(page, "#graph, #graph .label")
    assert len(labels) == 10
    assert all(frame["left"] <= box["left"] and box["right"] <= frame["right"] for box in labels)


def test_an_a4_print_has_the_whole_graph_and_the_threshold(show, believed):
    page = show(render_report(believed))
    page.fill("#threshold", "50")
    page.evaluate("addEventListener('beforeprint', () => window.printed = document.querySelector('main').innerHTML)")
    assert page.pdf(format="A4").startswith(b"%PDF")
    # Lay out what was printed, on the 182 mm between the margins.
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 688, "height": 1000})
    page.evaluate("new Promise(requestAnimationFrame).then(() => document.querySelector('main').innerHTML = printed)")
    assert "Showing 3 of 4 links, at probability ≥ 50%." in " ".join(page.inner_text("#network").split())
    assert page.evaluate("document.documentElement.scrollWidth") <= 688
    frame, *marks = boxes(page, "#graph, .node, #graph .label")
    assert len(marks) == 14
    assert all(frame["left"] <= box["left"] and box["right"] <= frame["right"] for box in marks)
    assert min(box["height"] for box in boxes(page, "#graph .label")) > 12


def test_hits_and_misses_stand_beside_the_all_edges_f1(show, plant, truth):
    page = show(render_report(plant._model, truth, {"auroc": 0.75, "average_precision": None}))
    assert texts(page, "#truth dd") == ["0.500", f"{2 * 4 / (42 + 4):.3f}", "2", "2", "1", "1"]
    assert [page.locator(f".link.{kind}").count() for kind in ("hit", "missed", "reversed", "false")] == [2, 2, 1, 1]
    assert "AUROC 0.750" in page.inner_text("#truth")
    page.select_option("#colour", "sign")
    assert [page.locator(f".link.{kind}").count() for kind in ("raises", "lowers", "missed")] == [3, 1, 0]

    first, second = boxes(page, ".node")[:2]  # the stations are at their coordinates
    east, south = second["x"] - first["x"], second["y"] - first["y"]
    assert east > 0
    assert np.isclose(east / -south, 0.2 * np.cos(np.radians(50.3)) / 0.1, rtol=0.01)


def test_an_empty_graph_says_what_was_searched(show, planted):
    page = show(render_report(planted(np.zeros((2, 2, 2)), "ab", rows=20)._model))
    assert "with delays up to 1 step, among 2 variables over 19 usable rows" in page.inner_text("#lead")
    assert "add more if you can" in page.inner_text("#next-steps")
    assert "only 19 usable rows" in page.inner_text("#warnings")


def test_names_stay_text(show, awkward):
    page = show(render_report(awkward._model, [awkward.names[::-1][:2]], title="<u>t</u>"))
    assert sorted(texts(page, ".label")) == sorted(texts(page, "#variable option")[1:]) == sorted(awkward.names)
    assert set(texts(page, ".findings .name")) <= set(awkward.names)
    assert texts(page, "h1, #notes li") == ["What drives what in <u>t</u>", "Dropped <i>y</i>."]
    assert page.locator("script").count() == 2
    table = pd.read_csv(saved(page, "graph", "CSV"), keep_default_na=False)
    assert {*table["cause"], *table["effect"]} == set(map(neutralise, awkward.names)) > {"'=1+1"}
    assert set(ElementTree.parse(saved(page, "graph", "SVG")).getroot().itertext()) > set(awkward.names)
    page.select_option("#variable", label="{{ 1 }} &amp; 水")
    page.reload()
    assert texts(page, "#answer-heading") == ["What drives {{ 1 }} &amp; 水?"]


def test_a_notebook_shows_the_report_in_a_frame(show, awkward):
    frame = show(f"<meta charset=utf-8>{awkward._repr_html_()}").frame_locator("iframe")
    frame.locator(".label").first.wait_for()
    assert sorted(texts(frame, ".label")) == sorted(awkward.names)
    frame.locator("#variable").select_option(label="NA")
    assert texts(frame, "#answer-heading") == ["What drives NA?"]


def test_666_variables_stay_readable(show, rivers):
    text = render_report(rivers._model)
    page = show(text)
    assert len(text) < 2e6
    assert (page.locator(".node").count(), page.locator(".link").count()) == (666, 660)
    labels = boxes(page, ".label")
    assert len(labels) >= 10
    for a, b in combinations(labels, 2):
        assert a["right"] <= b["left"] or b["right"] <= a["left"] or abs(a["y"] - b["y"]) >= a["height"] - 1
    page.select_option("#variable", label="s300")
    edges = rivers.edges.query("cause == 's300' or effect == 's300'")
    assert set(texts(page, ".label")) == set(texts(page, "#heat-map > .tick")) == {*edges["cause"], *edges["effect"]}


def test_a_method_without_intervals_or_stability_says_so(show, plant):
    page = show(render_report(replace(plant._model, covariances=None, stability=None)))
    assert "gives no intervals" in page.inner_text("#evidence")
    assert "gives no probabilities" in page.inner_text("header")
    assert "95%" not in page.inner_text("#answer") + page.inner_text("#evidence")
    page.fill("#threshold", "60")
    assert page.locator(".link").count() == 2
