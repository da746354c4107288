"""The kind of a column: by rate over seeds, and under any unit, offset and order."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from permsvar.core.errors import InputError
from permsvar.core.options import validate
from permsvar.reading import read_series
from permsvar.reading.options import ReadOptions
from permsvar.series.kinds import column_kinds, lone_events
from permsvar.series.series import LazyRows, Series
from permsvar.series.transform import ScaleOptions, rescale

N = 1500


def ar(rng, rho):
    return lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.normal(size=N + 300))[300:]


def held(rng, values, mean_length):
    return np.repeat(values, rng.geometric(1 / mean_length, len(values)))[:N]


def valve(rng, shut, moving, opened):
    lengths = np.column_stack([rng.integers(20, 60, 100), np.full(100, 2)]).ravel()
    return np.repeat(np.tile([shut, moving, opened, moving], 50), lengths)[:N]


def tank(rng):
    rate = np.repeat(np.tile([1.0, -1.0], 20), rng.integers(60, 80, 40))[:N]
    return np.cumsum(rate) + 0.4 * rng.normal(size=N)


EXAMPLES = {
    "pump at 4 or 18": ("switch", lambda rng: held(rng, rng.choice([4, 18.18], N), 5)),
    "valve in order": ("category", lambda rng: valve(rng, 0, 1, 2)),
    "valve out of order": ("category", lambda rng: valve(rng, 1, 0, 2)),
    "lasting modes": ("category", lambda rng: held(rng, rng.choice(5, N, p=[0.1, 0.2, 0.4, 0.2, 0.1]), 8)),
    "codes drawn anew": ("category", lambda rng: rng.choice([1, 2, 3], N)),
    "steps of a batch": ("category", lambda rng: held(rng, np.arange(N) % 6, 12)),
    "tank": ("store", tank),
    "counter": ("store", lambda rng: np.cumsum(rng.poisson(0.3, N))),
    "random walk": ("store", lambda rng: np.cumsum(rng.normal(size=N))),
    "small count": ("count", lambda rng: rng.poisson(1.5, N)),
    "persistent count": ("count", lambda rng: rng.poisson(np.exp(0.7 * ar(rng, 0.95)))),
    "showers": ("event", lambda rng: rng.exponential(size=N) * (rng.random(N) < 0.1)),
    "set point": ("controller", lambda rng: np.repeat(rng.normal(size=15), 100)),
    "rating": ("measurement", lambda rng: np.clip(np.round(1.1 * ar(rng, 0.5)), -2, 2)),
    "rounded slow sensor": ("measurement", lambda rng: np.round(1.2 * ar(rng, 0.95))),
    "rounded noise": ("measurement", lambda rng: np.round(rng.normal(size=N))),
    "persistent reading": ("measurement", lambda rng: ar(rng, 0.95)),
    "daily cycle": ("measurement", lambda rng: np.sin(np.arange(N) * np.pi / 48) + 0.02 * ar(rng, 0.5)),
    "noisy trend": ("measurement", lambda rng: np.arange(N) / 100 + ar(rng, 0.5)),
    "off or running": ("measurement", lambda rng: held(rng, np.arange(N) % 2, 20) * (14 + ar(rng, 0.5))),
}


def table(seed):
    rng = np.random.default_rng(seed)
    return np.column_stack([make(rng) for _, make in EXAMPLES.values()])


def test_each_example_gets_its_kind_on_most_seeds():
    found = np.array([column_kinds(Series(table(seed), tuple(EXAMPLES))) for seed in range(20)])
    rates = (found == [kind for kind, _ in EXAMPLES.values()]).mean(axis=0)
    assert {name: rate for name, rate in zip(EXAMPLES, rates, strict=True) if rate < 0.85} == {}


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.sampled_from([(1e-12, 0), (1, 1e9), (1e12, -1e13)]))
def test_no_unit_offset_or_order_changes_a_kind(seed, change):
    values = table(seed)
    names = tuple(EXAMPLES)
    unit, offset = change
    changed = Series(unit * values[:, ::-1] + offset, names[::-1])
    assert column_kinds(changed)[::-1] == column_kinds(Series(values, names))


def test_a_long_series_is_judged_on_a_bounded_sample_of_all_its_length():
    class LateSwitch(LazyRows):
        shape = (10**8, 2)
        n_read = 0

        def read(self, start, stop):
            self.n_read += stop - start
            rows = np.arange(start, stop)
            return np.column_stack([rows > 9 * 10**7, rows]).astype(float)

    values = LateSwitch()
    assert column_kinds(Series(values, ("late", "counter"))) == ("switch", "store")
    assert values.n_read < 10**5


def test_words_are_states_whatever_their_codes_look_like():
    codes = np.column_stack([np.arange(60) // 10, np.arange(60) % 2])
    series = Series(codes, ("step", "door"), labels={"step": tuple("abcdef"), "door": ("open", "shut")})
    assert column_kinds(series) == ("category", "switch")


def test_one_step_pulse_or_burst_is_a_lone_event():
    values = np.zeros((200, 6))
    values[50:, 0] = 4
    values[50:90, 1] = 1
    values[50:53, 2] = 2, 7, 1
    values[[50, 120], 3] = 1
    values[:, 4] = np.arange(200) // 40 % 2
    values[:, 5] = np.random.default_rng(0).normal(size=200)
    assert lone_events(Series(values, tuple("abcdef"))).tolist() == [True] * 3 + [False] * 3


@pytest.fixture
def frame():
    return pd.DataFrame(table(0), columns=list(EXAMPLES))[["valve in order", "rating", "tank", "pump at 4 or 18"]]


def test_a_gap_in_a_state_makes_no_new_level(frame):
    frame = frame.mask(np.random.default_rng(0).random(frame.shape) < 0.05)
    series = read_series(frame)
    assert column_kinds(series) == ("category", "measurement", "store", "switch")
    assert set(pd.Series(series.read()[:, 3]).dropna()) == {4, 18.18}


def test_kinds_are_carried_through_changes_of_scale(frame):
    series = replace(read_series(frame), kinds={"rating": "controller"})
    ranked, _, _ = rescale(series, ScaleOptions(transform="rank"))
    assert tuple(ranked.kinds.values()) == ("category", "controller", "store", "switch")
    differenced, _, _ = rescale(series, ScaleOptions(difference=True))
    assert tuple(differenced.kinds.values()) == ("event", "controller", "measurement", "event")

    coarse, _, _ = rescale(series, ScaleOptions(resample=5))
    assert tuple(coarse.kinds.values()) == ("category", "controller", "store", "measurement")
    groups = frame["valve in order"].to_numpy().reshape(-1, 5).tolist()
    assert coarse.read()[:, 0].tolist() == [max(group, key=group.count) for group in groups]


def test_a_declared_kind_overrides_the_values(frame):
    series = read_series(frame, ReadOptions(kinds={"Rating": "category", "tank": "measurement"}))
    assert column_kinds(series) == ("category", "category", "measurement", "switch")


@pytest.mark.parametrize(
    ("kinds", "message"),
    [
        ({"tnk": "store"}, "no such column. Did you mean 'tank'"),
        ({"tank": "level"}, "'level' is no kind. The kinds are measurement, switch"),
        ("tank", "give a column and its kind"),
        ({"tank": "switch"}, "more than two values"),
        ({"tank": "category"}, "more than 100 different values"),
        ({"rating": "count"}, "negative value -2"),
        ({"pump at 4 or 18": "count"}, "18.18, which is no whole number"),
        ([("tank", "store"), ("tank", "event")], "both store and event"),
    ],
)
def test_a_kind_that_cannot_be_is_refused(frame, kinds, message):
    with pytest.raises(InputError, match=message):
        read_series(frame, validate(ReadOptions, {"kinds": kinds}))
