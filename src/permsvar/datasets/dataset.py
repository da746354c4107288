"""What every source gives."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from permsvar.reading import read_truth
from permsvar.series.series import Series


@dataclass(frozen=True, eq=False)
class Dataset:
    """A series, its true (cause, effect) pairs if they are known, and a short name for runs and tables."""

    series: Series
    truth: frozenset[tuple[str, str]] | None
    label: str


def pair_matrix(pairs: Iterable[tuple[str, str]], names: Sequence[str]) -> np.ndarray:
    """Return (cause, effect) pairs as an (effect, cause) mask. A pair with an unknown name is left out."""
    index = {name: i for i, name in enumerate(names)}
    mask = np.zeros((len(names), len(names)), bool)
    for cause, effect in pairs:
        if cause in index and effect in index:
            mask[index[effect], index[cause]] = True
    return mask


def noted(series: Series, *notes: str) -> Series:
    return replace(series, notes=(*series.notes, *notes))


def with_truth(series: Series, truth_file: str | Path | None, label: str, encoding: str | None = None) -> Dataset:
    """Pair a series with the edges in a file. What the file loses on the way joins the series' notes."""
    if truth_file is None:
        return Dataset(series, None, label)
    truth = read_truth(truth_file, series.names, encoding)
    return Dataset(noted(series, *truth.notes), truth.pairs, label)
