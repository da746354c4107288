"""From files and frames as people have them to a clean `Series`."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from permsvar.runtime import Observer
from permsvar.series.reading.options import ReadOptions
from permsvar.series.series import Series


@dataclass(frozen=True)
class Truth:
    pairs: frozenset
    notes: tuple = ()


def read_series(source, options=ReadOptions(), observer=Observer()):
    if isinstance(source, list | tuple):
        source = source[0]
    frame = pd.DataFrame(source) if isinstance(source, np.ndarray | pd.DataFrame) else pd.read_csv(source)
    frame = frame.drop(columns=["timestamp", "datetime", "Unnamed: 0"], errors="ignore").select_dtypes("number")
    frame = frame.loc[:, frame.std() > 0].interpolate(limit_area="inside")
    return Series(frame.to_numpy(float), tuple(map(str, frame.columns)))


def read_truth(path, names):
    pairs = [tuple(line.replace(",", " ").split()) for line in open(path) if line.strip()]
    return Truth(frozenset(p for p in pairs if set(p) <= set(names) and p[0] != p[1]))
