"""Words with a few levels become codes, and other text does not."""

import numpy as np
import pandas as pd
import pytest

from permsvar.reading import reader


@pytest.fixture
def grid(monkeypatch, read):
    """Read a source, and return the grid that cleaning was given."""
    grids, clean = [], reader.clean
    monkeypatch.setattr(reader, "clean", lambda grid, *rest: grids.append(grid) or clean(grid, *rest))
    return lambda source, **options: read(source, **options) and grids[-1]


def spells(n_rows=120, n_levels=3):
    return np.random.default_rng(1).integers(0, n_levels, n_rows // 4).repeat(4)


@pytest.mark.parametrize("words", [("clean", "idle", "run"), ("high", "none", "off"), ("auto", "off", "on"), "ab"])
@pytest.mark.parametrize("others", [["rain", "flow"], ["rain"]])
def test_words_become_codes_in_their_place(words, others, river, save, read, grid, same):
    coded = river()[others]
    coded.insert(0, "mode", spells(n_levels=len(words)))
    frame = coded.assign(mode=np.array(list(words))[coded["mode"]])
    for source in (frame, frame.astype({"mode": "category"}), save(frame.to_csv())):
        same(read(source), coded)
        assert grid(source).labels == {"mode": tuple(words)}
    assert f"mode ({', '.join(words)})" in read(frame).notes[0]


def test_merged_rows_take_their_most_frequent_word(river, grid):
    frame = river("min").assign(mode=list("aaczzczzccca") * 10)
    assert grid(frame, step="3min").values[:40][:, 3].tolist() == [0, 2, 2, 1] * 10


def test_a_word_has_one_code_in_all_recordings_and_through_a_join(river, grid):
    first = river().assign(mode=np.array(["idle", "run"])[spells(n_levels=2)])
    stacked = grid([first, river().assign(mode="clean")])
    assert stacked.labels == {"mode": ("clean", "idle", "run")}
    assert stacked.values[:240][:, 3].tolist() == [*(1 + spells(n_levels=2)), *[0] * 120]
    twice = pd.concat([first[["mode"]].assign(mode="run"), first[["mode"]]])
    joined = grid([river(), twice])
    assert joined.labels == {"mode": ("idle", "run")}
    assert joined.values[:120][:, 3].tolist() == spells(n_levels=2).tolist()


def test_ids_remarks_and_the_time_in_words_are_no_categories(river, read, same):
    frame = river("D")
    texts = {
        "weekday": frame.index.day_name(),
        "jour": np.array(["lu", "ma", "me", "je", "ve", "sa", "di"])[frame.index.day_of_week],
        "season": np.where(frame.index.month.isin([12, 1, 2]), "winter", "spring"),
        "operator_id": np.array(list("pqr"))[spells()],
        "lot": np.repeat(list("pqrs"), 30),
        "serial": [f"no. {row}" for row in range(120)],
        "remark": [None] * 108 + ["checked", "cleaned"] * 6,
    }
    series = read(frame.assign(**texts))
    same(series, frame)
    assert all(name in series.notes[0] for name in texts)
    assert read(frame.assign(**texts), columns=["rain", "season"]).names == ("rain", "season")
    assert read([frame.assign(kind="pump"), (frame**2).assign(kind="fan")]).names == tuple(frame)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("Normal/Attack", np.array(["Normal", "Attack"])[spells(n_levels=2)]),
        ("label", np.array(list("pqr"))[spells()]),
        ("flow_cd", np.array(["A", "P"])[spells(n_levels=2)]),
        ("log", np.array(["all is well here", "the night shift cleaned the rake"])[spells(n_levels=2)]),
        ("polled", list("pqr") * 40),
    ],
    ids=["attack", "label", "flag", "sentences", "in turn"],
)
def test_labels_sentences_and_ids_in_turn_are_categories_only_on_request(name, words, river, read, same):
    frame = river().assign(**{name: words})
    same(read(frame), river())
    assert name in read(frame, kinds={name: "category"}).names
