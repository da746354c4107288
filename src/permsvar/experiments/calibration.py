"""Fitting the scorer's few calibration weights on labelled sets, each system counting alike."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from permsvar.datasets.downloads import data_root
from permsvar.datasets.options import SUBSETS, SourceOptions
from permsvar.links.calibration import UNCALIBRATED, calibration_terms

#: How strongly the weights are held to those that change nothing.
SHRINKAGE = 0.3


class Labelled(NamedTuple):
    """A set's raw (effect, cause) log-odds and its truth."""

    system: str
    odds: np.ndarray
    truth: np.ndarray


def labelled_sets(root: str | None) -> list[SourceOptions]:
    """Return the labelled sets that are in the data root. Nothing is downloaded for this."""
    folder = data_root(root)
    names = [("labelled", path.parent.name) for path in sorted(folder.glob("extra/*/edges.csv"))]
    names += [("it_monitoring", subset) for subset in SUBSETS["it_monitoring"] if (folder / "it_monitoring").is_dir()]
    names += [("causalriver", "flood")] * (folder / "causalrivers/product/rivers_ts_flood.csv").exists()
    return [SourceOptions.model_validate({"name": name, "subset": subset, "root": root}) for name, subset in names]


def system_of(subset: str) -> str:
    """Return what recordings of one system share: web1 and web2 are both web."""
    return subset.rstrip("0123456789")


def calibrate(sets: Sequence[Labelled]) -> np.ndarray:
    """Return the logistic regression of the truth on `calibration_terms`."""
    terms, truth, counts = [], [], []
    for one in sets:
        off = ~np.eye(len(one.truth), dtype=bool)
        terms.append(np.stack(np.broadcast_arrays(*calibration_terms(one.odds)), axis=-1)[off])
        truth.append(one.truth[off])
        # A system counts as about ten variables would, so that neither the widest nor the pairs decide.
        counts.append(np.full(off.sum(), min(10 / len(off), 1.0) / sum(other.system == one.system for other in sets)))
    weights = UNCALIBRATED.copy()
    if sets:
        x, y, count = np.concatenate(terms), np.concatenate(truth), np.concatenate(counts)
        weights[0] = 0.5  # Newton's method can overshoot from an overconfident start
        for _ in range(30):
            p = expit(x @ weights)
            slope = x.T @ (count * (p - y)) + SHRINKAGE * (weights - UNCALIBRATED)
            weights -= np.linalg.solve(x.T * (count * p * (1 - p)) @ x + SHRINKAGE * np.eye(len(weights)), slope) / 2
    return weights
