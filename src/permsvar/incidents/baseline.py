"""Normal behaviour: each variable's level and innovations, alone and given its causes, and how far they stray."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from permsvar.core.errors import InputError
from permsvar.core.words import counted
from permsvar.incidents.equations import Equations, ages, fit_equations
from permsvar.incidents.links import Links
from permsvar.incidents.windows import run_lengths, spread_of, widths_for, windows_of
from permsvar.reading.uncleaned import Record

FEWEST_ROWS = 10
OWN_LAGS = (1, 2)
#: With no own past to carry it, a cause's effect on a level is spread over this many lags.
LEVEL_LAGS = 3
#: Causes explain at most nine tenths of a variance, as a relation that held exactly often breaks in any incident.
UNEXPLAINED = 0.1
#: The last normal rows that are kept, for lags and for pictures.
TAIL = 240
#: Drift is measured between this many blocks of the rows.
BLOCKS = 10
#: The residuals that are watched: of a regression on nothing or on the own past, and of each with the causes added.
VIEWS = ("level", "innovation", "level_given_causes", "innovation_given_causes")


@dataclass(frozen=True, eq=False)
class Baseline:
    """All that is kept of the normal data. Arrays of one dimension have an entry for each variable."""

    #: The last rows, with the names, the times and the notes.
    tail: Record
    n_rows: int
    links: Links
    mean: np.ndarray
    #: The standard deviation, which is NaN for a variable that was constant or blank.
    scale: np.ndarray
    #: (2, variables): the 0.5% and 99.5% quantiles.
    band: np.ndarray
    #: The share of the variance that lies between blocks: near 1 for a variable that drifts.
    drift: np.ndarray
    #: The share of rows that have the value of the last row.
    last_share: np.ndarray
    equations: dict[str, Equations]
    #: (view, width, statistic, variables): the spread of each window statistic over held-out rows.
    spread: np.ndarray
    #: The spread of the length of a run of one value.
    run_spread: np.ndarray

    @property
    def names(self) -> tuple[str, ...]:
        return self.tail.names

    def standardise(self, values: np.ndarray) -> np.ndarray:
        return ((values - self.mean) / self.scale).clip(-1e50, 1e50)


def _terms(links: Links, varies: np.ndarray) -> dict[str, np.ndarray]:
    """Return each view's regressors, as rows of (effect, cause, lag)."""
    causes = links.terms[varies[links.terms[:, 0]] & varies[links.terms[:, 1]]]
    own = np.array([(index, index, lag) for lag in OWN_LAGS for index in np.flatnonzero(varies)], np.int64)
    own = own.reshape(-1, 3)
    delayed = np.concatenate([causes + np.array([0, 0, extra]) for extra in range(LEVEL_LAGS)])
    spread_out = pd.DataFrame(delayed).drop_duplicates().to_numpy()
    return dict(zip(VIEWS, (own[:0], own, spread_out, np.concatenate([own, causes])), strict=True))


def check_length(normal: Record) -> None:
    if len(normal) < FEWEST_ROWS:
        raise InputError(f"The normal data has {counted(len(normal), 'row')}. Give at least {FEWEST_ROWS}.")


def fit_baseline(normal: Record, links: Links) -> Baseline:
    """Fit every view's equations, and calibrate the window statistics on residuals that were held out of them."""
    frame = pd.DataFrame(normal.values)
    n_rows, n_vars = frame.shape
    varies = (frame.max() - frame.min() > 1e-12 * frame.abs().max()).to_numpy()
    mean = np.where(varies, frame.mean(), frame.median())  # the mean of equal values may differ from them
    scale = np.where(varies, frame.std(ddof=0), np.nan)
    standard = (frame - mean) / scale
    age = ages(n_rows, normal.breaks)
    widths = widths_for(n_rows)

    equations: dict[str, Equations] = {}
    spread = np.ones((len(VIEWS), len(widths), 2, n_vars))
    for index, (view, terms) in enumerate(_terms(links, varies).items()):
        alone = equations.get(view.removesuffix("_given_causes"))
        least_variance = np.zeros(n_vars) if alone is None else UNEXPLAINED * alone.variance
        equations[view], held_out = fit_equations(standard.to_numpy(), age, terms, least_variance)
        for place, windows in enumerate(windows_of(held_out, widths)):
            spread[index, place] = spread_of(windows.sizes)

    block_means = standard.groupby(np.arange(n_rows) * BLOCKS // n_rows).mean()
    return Baseline(
        tail=normal.rows(-TAIL),
        n_rows=n_rows,
        links=links,
        mean=mean,
        scale=scale,
        band=frame.quantile([0.005, 0.995]).to_numpy(),
        drift=block_means.var(ddof=0).fillna(0).clip(upper=1).to_numpy(),
        last_share=(frame == frame.iloc[-1]).mean().to_numpy(),
        equations=equations,
        spread=spread,
        run_spread=spread_of(run_lengths(standard.to_numpy())),
    )
