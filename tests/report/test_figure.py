from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.image import imread
from scipy.spatial.distance import pdist

from permsvar.core.errors import InputError
from permsvar.report.figure import KINDS, draw, save_picture
from permsvar.report.layout import arrange
from permsvar.report.pairs import strongest_pairs


def test_the_picture_shows_hits_and_misses(plant, truth, tmp_path):
    save_picture(plant._model, tmp_path / "graph.png", truth)
    image = imread(tmp_path / "graph.png")[100:-100, :, :3]  # Without the caption and the legend.
    shown = {kind for kind, (colour, _) in KINDS.items() if (np.abs(image - to_rgb(colour)).max(axis=2) < 0.005).any()}
    assert shown == {"hit", "reversed", "false", "missed"}
    assert "F1 0.500 (predicting all edges: 0.174)" in draw(plant._model, truth).texts[1].get_text()


@pytest.mark.filterwarnings("ignore:Glyph")
def test_names_are_never_read_as_mathematics(awkward, tmp_path):
    with matplotlib.rc_context({"text.usetex": True}):
        save_picture(awkward._model, tmp_path / "graph.svg")
    labels = draw(awkward._model, None).axes[0].texts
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
