from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from matplotlib.colors import to_rgb
from matplotlib.image import imread
from scipy.spatial.distance import pdist

from permsvar.core.errors import InputError
from permsvar.report.figure import KINDS, draw, save_picture
from permsvar.report.layout import arrange
from permsvar.report.pairs import strongest_pairs
from permsvar.report.wording import short_labels


def shafts(figure):
    return [patch for patch in figure.axes[0].patches if patch.get_linewidth()]


def kind_of(shaft):
    """Name the colour that the shaft's is a tint of."""

    def hue(colour):
        ink = 1 - np.array(to_rgb(colour))
        return ink / ink.max()

    return min(KINDS, key=lambda kind: np.abs(hue(KINDS[kind][0]) - hue(shaft.get_edgecolor())).max())


def test_the_picture_shows_hits_and_misses(plant, truth, tmp_path):
    save_picture(plant._model, tmp_path / "graph.png", truth)
    assert imread(tmp_path / "graph.png").shape[1] == 1500
    figure = draw(plant._model, truth, "dam")
    assert sorted(map(kind_of, shafts(figure))) == ["false", "hit", "hit", "missed", "missed", "reversed"]
    assert figure.texts[0].get_text() == "dam: 4 links among 7 variables"
    assert "F1 0.500 (predicting all edges: 0.174)" in figure.texts[1].get_text()


def test_a_likelier_link_is_thicker_and_darker(believed):
    figure = draw(believed, None)
    doubtful, _, likely, _ = shafts(figure)  # of 20%, 80%, 95% and 99%
    assert [kind_of(shaft) for shaft in shafts(figure)] == ["raises", "lowers", "raises", "raises"]
    assert likely.get_linewidth() > 3 * doubtful.get_linewidth()
    assert sum(likely.get_edgecolor()[:3]) < 0.7 * sum(doubtful.get_edgecolor()[:3])
    assert "80%\n15 minutes" in [text.get_text() for text in figure.axes[0].texts]


def test_a_pair_that_is_selected_both_ways_with_no_direction_is_drawn_once(planted):
    weights = np.array([[[0, 0.3], [0.3, 0]]])
    assert len(shafts(draw(planted(weights, "ab", undecided=weights > 0)._model, None))) == 1
    feedback = np.concatenate([0 * weights, weights])
    assert len(shafts(draw(planted(feedback, "ab")._model, None))) == 2


@given(st.lists(st.text("ab1", max_size=40), max_size=6, unique=True))
@example(["1", "2", "11"])
def test_different_names_get_different_labels(middles):
    names = [f"plant/north/compressor/{middle}/bearing/temperature" for middle in middles]
    labels = short_labels(names)
    assert len(set(labels)) == len(names)
    assert all(len(label) <= len(name) for label, name in zip(labels, names, strict=True))


@pytest.mark.filterwarnings("ignore:Glyph")
def test_names_are_never_read_as_mathematics(awkward, tmp_path):
    with matplotlib.rc_context({"text.usetex": True}):
        save_picture(awkward._model, tmp_path / "graph.svg")
    labels = [text for text in draw(awkward._model, None).axes[0].texts if text.get_text() != "1 step"]
    assert sorted(label.get_text() for label in labels) == sorted(awkward.names)
    assert not any(label.get_parse_math() for label in labels)


def test_an_unknown_format_is_refused(plant, tmp_path):
    with pytest.raises(InputError, match=r"\.png"):
        save_picture(plant._model, tmp_path / "graph.doc")


def test_linked_variables_are_near_and_none_hides_another(rivers):
    pairs = strongest_pairs(rivers._model, None)
    points = arrange(rivers._model, pairs, None).points
    lengths = [np.linalg.norm(points[pair.cause] - points[pair.effect]) for pair in pairs]
    assert max(lengths) < 0.15 * pdist(points).mean()
    assert pdist(points).min() > 0.3 * np.median(lengths)


def test_stations_that_share_or_lack_coordinates_are_still_apart(plant):
    coordinates = {"rain": (50, 10), "river": (50, 10), "dam": (51, 11), "power": (50, 11), "heat": (np.nan, np.nan)}
    layout = arrange(replace(plant._model, coordinates=coordinates), [], None)
    assert layout.kilometres
    assert pdist(layout.points).min() > 0.015
