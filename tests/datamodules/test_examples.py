"""The features that the scorer learns from."""

import numpy as np

from permsvar.datamodules import examples
from permsvar.links.features.names import FITTED
from permsvar.series.series import Series
from permsvar.simulation.systems import Drawn


def test_the_delay_of_a_move_in_time_is_not_taught_as_a_false_link(monkeypatch, tmp_path):
    cause, noise = np.random.default_rng(0).normal(size=(2, 1500))
    series = Series(np.column_stack([cause, np.roll(cause, 90) + noise]), ("a", "b"))
    monkeypatch.setattr(
        examples, "draw_system", lambda seed, mechanism: Drawn(series, np.zeros((2, 2), bool), seed == 1)
    )
    examples.write_examples(tmp_path / "examples.npz", range(2))
    with np.load(tmp_path / "examples.npz") as tables:
        assert [tables[seed][1, 0, FITTED] for seed in ("0", "1")] == [1, 0]
