import numpy as np
import pandas as pd
import pytest

from permsvar import InputError, check_graph


def verdicts(table):
    return {(row.cause, row.effect): row.verdict for row in table.itertuples()}


def test_it_supports_true_links_and_not_false_ones(trials):
    table = pd.concat(trials.check_trial(seed, n_rows=600) for seed in range(8))
    share = pd.crosstab(table["kind"], table["verdict"], normalize="index")
    assert share.loc["true", "supported"] >= 0.9
    assert share.loc[["reversed", "indirect", "unrelated"], "supported"].mean() <= 0.1
    assert share.loc["omitted", "missing"] >= 0.7


def test_the_evidence_is_in_the_units_of_the_data(plant):
    claims = [("rain", "flow"), ("level", "flow"), ("rain", "level"), ("snow", "flow"), ("mode", "wind")]
    table = check_graph(plant, claims, where="time<2024-03-20")
    assert (
        verdicts(table).items()
        >= {
            ("rain", "flow"): "supported",
            ("level", "flow"): "contradicted",
            ("rain", "level"): "contradicted",
            ("snow", "flow"): "no evidence",
            ("flow", "level"): "missing",
        }.items()
    )
    row = table.query("verdict == 'supported'").iloc[0]
    assert (row["cause"], row["delay"]) == ("rain", "2 hours")
    assert row["ci_low"] < 100 - 50 * (plant["mode"] == "eco").mean() < row["ci_high"] < row["ci_low"] + 15


def test_what_the_data_cannot_tell_is_not_contradicted(plant):
    """Few rows, a cause that moves with another, and a curve each hide a link that may be there."""
    assert verdicts(check_graph(plant[:80], [("wind", "flow")]))["wind", "flow"] == "no evidence"
    noise = np.random.default_rng(1).normal(size=(2, 2000))
    frame = plant.assign(gauge=plant["rain"] + 0.01 * noise[0], wear=plant["wind"].shift(1) ** 2 / 3 + noise[1])
    found = verdicts(check_graph(frame, [("gauge", "flow"), ("rain", "flow"), ("wind", "wear")], keep="all"))
    assert {found["gauge", "flow"], found["wind", "wear"]} == {"no evidence"}


def test_a_given_lag_is_tested_alone_however_long(plant):
    frame = plant.assign(lake=plant["wind"].shift(30) + np.random.default_rng(1).normal(size=2000))
    found = verdicts(check_graph(frame, [("wind", "lake", 30), ("rain", "flow", 1)], max_lag=2))
    assert (found["wind", "lake"], found["rain", "flow"]) == ("supported", "contradicted")


@pytest.mark.parametrize("pair", ["ab", "ba"])
def test_a_direction_that_nothing_decides_is_marked(pair):
    a, b = np.random.default_rng(0).normal(size=(2, 800))
    table = check_graph(pd.DataFrame({"a": a, "b": (a + b) / 2**0.5}), [tuple(pair)], options={"prior": "none"})
    assert table[["verdict", "undecided"]].values.tolist() == [["supported", True]]


@pytest.mark.parametrize(
    ("edges", "options", "message"),
    [
        ([("a", "b")], {}, "No link joins two variables"),
        (["rain", "flow"], {}, "Bad value"),
        (None, {}, "no graph"),
        ([], {"maxlag": 2}, "Did you mean 'max_lag'"),
        ([], {"method": "var"}, "refined or smooth"),
    ],
)
def test_bad_input(plant, edges, options, message):
    with pytest.raises(InputError, match=message):
        check_graph(plant[:100], edges, **options)
