from dataclasses import replace
from itertools import combinations

import numpy as np

from permsvar.report.page import render_report

BOXES = "nodes => nodes.map(node => node.getBoundingClientRect().toJSON())"


def texts(page, selector):
    return [" ".join(text.split()) for text in page.locator(selector).all_text_contents()]


def test_findings_are_plain_sentences(show, plant):
    page = show(render_report(plant._model))
    assert texts(page, ".findings li") == [
        "rain raises river after 30 minutes. A rise of 1 goes with a change of +0.9 (95% interval 0.88 to 0.92). "
        "Found in 100% of resamples.",
        "river lowers dam after 15 minutes. A rise of 1 goes with a change of −0.4 (95% interval −0.42 to −0.38). "
        "It also acts at lag 2; the weights sum to −0.3. Found in 80% of resamples.",
        "heat moves with fans within the same step. A rise of 1 goes with a change of +0.3 (95% interval 0.28 to "
        "0.32). The data does not decide which of the two drives the other. Found in 60% of resamples.",
        "dam raises power after 15 minutes. A rise of 1 goes with a change of +0.2 (95% interval 0.18 to 0.22). "
        "Found in 40% of resamples.",
    ]
    assert texts(page, "#notes li") == ["Dropped the constant column spare."]
    assert "All 6 checks passed" in page.inner_text("#verdict")
    assert not page.locator("#truth").count()


def test_the_table_of_weights_has_only_lags_with_an_edge(show, planted):
    weights = np.zeros((31, 3, 3))
    weights[30, 2, 1], weights[4, 1, 0] = 0.7, 0.5
    page = show(render_report(planted(weights, "abc")._model))
    assert texts(page, "#lags thead th")[1:-1] == ["Lag 4", "Lag 30"]


def test_the_slider_and_a_click_filter_graph_table_and_charts(show, plant):
    page = show(render_report(plant._model))

    def counts():
        return [page.locator(part).count() for part in (".link", "#lags tbody tr", "#curves .band")]

    assert counts() == [4, 4, 4]
    assert page.locator(".link.undecided").count() == 1
    assert texts(page, "#lags tbody tr:nth-child(2) td") == ["", "−0.4", "0.1", "80%"]
    page.fill("#standing", "80")
    assert counts() == [2, 2, 2]
    page.fill("#standing", "0")
    page.click(".node[data-variable='3']")
    assert counts() == [1, 1, 1]
    assert texts(page, "#side button") == ["dam0.2 at lag 1"]
    page.select_option("#focus", "")
    page.fill("#limit", "3")
    assert counts() == [3, 3, 3]


def test_hits_and_misses_stand_beside_the_all_edges_f1(show, plant, truth):
    page = show(render_report(plant._model, truth, {"auroc": 0.75, "average_precision": None}))
    assert texts(page, "#truth dd") == ["0.500", f"{2 * 4 / (42 + 4):.3f}", "2", "2", "1", "1"]
    assert [page.locator(f".link.{kind}").count() for kind in ("hit", "missed", "reversed", "false")] == [2, 2, 1, 1]
    assert "AUROC 0.750" in page.inner_text("#truth")
    page.select_option("#colour", "sign")
    assert [page.locator(f".link.{kind}").count() for kind in ("raises", "lowers", "missed")] == [3, 1, 0]


def test_stations_are_at_their_coordinates(show, plant):
    boxes = show(render_report(plant._model)).locator(".node").evaluate_all(BOXES)
    east, south = boxes[1]["x"] - boxes[0]["x"], boxes[1]["y"] - boxes[0]["y"]
    assert east > 0
    assert np.isclose(east / -south, 0.2 * np.cos(np.radians(50.3)) / 0.1, rtol=0.01)


def test_failed_checks_lead_the_page(show, planted):
    page = show(render_report(planted(np.zeros((2, 2, 2)), "ab", rows=20)._model, truth=[]))
    assert "too few rows" in page.inner_text("#verdict")
    assert "only 19 usable rows" in page.inner_text(".checks li:first-child")
    assert "No variable was found to drive another" in page.inner_text("#findings")
    assert page.locator(".node").count() == 2


def test_names_stay_text(show, awkward):
    page = show(render_report(awkward._model, [awkward.names[::-1][:2]], title="<u>t</u>"))
    assert sorted(texts(page, ".label")) == sorted(texts(page, "#focus option")[1:]) == sorted(awkward.names)
    assert set(texts(page, ".findings b")) <= set(awkward.names)
    assert texts(page, "h1, #notes li") == ["<u>t</u>", "Dropped <i>y</i>."]
    assert page.locator("script").count() == 2


def test_a_notebook_shows_the_report_in_a_frame(show, awkward):
    frame = show(f"<meta charset=utf-8>{awkward._repr_html_()}").frame_locator("iframe")
    frame.locator(".label").first.wait_for()
    assert sorted(texts(frame, ".label")) == sorted(awkward.names)


def test_666_variables_stay_readable(show, rivers):
    text = render_report(rivers._model)
    page = show(text)
    assert len(text) < 1e6
    assert (page.locator(".node").count(), page.locator(".link").count()) == (666, 660)
    labels = page.locator(".label").evaluate_all(BOXES)
    assert len(labels) >= 10
    for a, b in combinations(labels, 2):
        assert a["right"] <= b["left"] or b["right"] <= a["left"] or abs(a["y"] - b["y"]) >= a["height"] - 1
    page.select_option("#focus", label="s300")
    edges = rivers.edges.query("cause == 's300' or effect == 's300'")
    assert set(texts(page, ".label")) == {*edges["cause"], *edges["effect"]}


def test_a_phone_needs_no_sideways_scrolling(show, plant, truth):
    page = show(render_report(plant._model, truth))
    page.set_viewport_size({"width": 380, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 380


def test_a_phone_cuts_no_name_off(show, planted):
    names = [f"connections_to_database_{i}" for i in range(10)]
    page = show(render_report(planted(np.stack([np.zeros((10, 10)), 0.5 * np.eye(10, k=-1)]), names)._model))
    page.set_viewport_size({"width": 380, "height": 700})
    page.reload()
    frame, boxes = page.locator("#graph").evaluate_all(BOXES)[0], page.locator("#graph .label").evaluate_all(BOXES)
    assert len(boxes) == 10
    assert all(frame["left"] <= box["left"] and box["right"] <= frame["right"] for box in boxes)


def test_a_method_without_intervals_or_stability_says_so(show, plant):
    page = show(render_report(replace(plant._model, covariances=None, stability=None)))
    assert "gives no intervals" in page.inner_text("#weights")
    assert "95%" not in page.inner_text("#findings") + page.inner_text("#responses")
    page.fill("#standing", "60")
    assert page.locator(".link").count() == 2


def test_the_page_leads_with_what_to_believe(show, plant):
    chances = np.zeros((7, 7))
    chances[[1, 2, 5, 3, 6, 6], [0, 1, 4, 2, 0, 1]] = 0.95, 0.6, 0.3, 0.25, 0.4, 0.4
    page = show(render_report(replace(plant._model, probabilities=chances)))
    assert texts(page, "#beliefs dd") == ["1", "1", "2"]
    assert texts(page, "#expected") == [
        "Expect about 2 of the 4 links to be wrong or reversed, and about 1 more to be missing."
    ]
    assert texts(page, ".findings .tag") == ["likely, 95%", "possible, 60%", "doubtful, 30%", "doubtful, 25%"]
    assert [page.locator(f"#heat-map {mark}").count() for mark in ("rect", "circle")] == [6, 4]
    page.fill("#standing", "50")
    assert page.locator(".link").count() == 2


def test_a_probability_reads_the_same_wherever_it_stands(show, plant):
    page = show(render_report(replace(plant._model, probabilities=np.full((7, 7), 0.825))))
    page.click(".findings li:nth-child(1)")
    assert len(tags := texts(page, ".tag.likely")) > len(texts(page, ".findings .tag"))
    assert set(tags) == {"likely, 83%"}


def test_choosing_a_link_shows_its_evidence(show, plant):
    page = show(render_report(plant._model))
    page.click(".findings li:nth-child(2)")
    cause, effect, response = texts(page, "#evidence-charts figcaption")
    assert (cause.split()[:2], effect.split()[:2]) == (["river", "cause,"], ["dam", "effect,"])
    assert response.startswith("dam, by steps after a push")
    assert texts(page, "#read tbody th") == list(plant.names)


def test_a_finding_states_the_main_delay(show, planted):
    weights = np.zeros((3, 2, 2))
    weights[[0, 2], 1, 0] = 0.015, 0.5
    page = show(render_report(planted(weights, "ab")._model))
    assert texts(page, ".findings li")[0].startswith("a raises b after 2 steps.")
