"""Jumps and spikes."""

import numpy as np
import pytest

from permsvar.preprocessing.jumps import find_jumps
from permsvar.series.series import Series


@pytest.mark.parametrize("chunk_values", [1, 10_000])
def test_spikes_have_a_width_and_shifts_have_none_wherever_chunks_end(chunk_values, monkeypatch):
    monkeypatch.setattr("permsvar.preprocessing.jumps.CHUNK_VALUES", chunk_values)
    values = np.zeros((200, 2))
    values[63:65, 0] = 5  # across the end of the smallest chunk
    values[10, 1] = -7
    values[128:, 1] = 3
    values[150:] += 9  # a new recording
    jumps = find_jumps(Series(values, ("a", "b"), breaks=(150,)), limits=np.ones(2))
    assert list(zip(*jumps, strict=True)) == [(63, 0, 5, 2), (10, 1, 7, 1), (128, 1, 3, 0)]
