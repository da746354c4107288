"""Whether a term of the clock explains a column beyond what the column's own past does.

A persistent series drifts and seems to shift or to swing by chance. Its own lags explain that, so a term is judged in
a regression that has them, as in a Dickey-Fuller test.
"""

from collections.abc import Sequence

import numpy as np

from permsvar.series.deterministic import Term, design
from permsvar.stats.autocorrelation import autocorrelations

LAGS = 3
#: Evenly spread rows that are judged. A term too weak to show in these is too weak to fake a link.
MOST_ROWS = 6000
#: The least mean autocorrelation that counts as a seasonal memory, and the longest one that is looked for.
REMEMBERED, LONGEST_SEASON = 0.15, 400


def season_of(values: np.ndarray, recordings: int) -> int:
    """Return the lag at which the columns' changes repeat most, or 0."""
    changes = np.nan_to_num(np.diff(values[: 4 * MOST_ROWS], axis=0)).T
    echoes = autocorrelations(changes - changes.mean(axis=1, keepdims=True))[
        :, : min(len(values) // (8 * recordings), LONGEST_SEASON)
    ]
    echoes = np.where(echoes > REMEMBERED, echoes, 0.0).mean(axis=0)[LAGS:]
    return LAGS + 1 + int(np.argmax(echoes > 0.9 * echoes.max())) if echoes.max(initial=0) > REMEMBERED / 2 else 0


class ARXScore:
    """Regressions of each column of `values`, which may have NaN, on its own lags, a constant and given terms."""

    def __init__(
        self, values: np.ndarray, ticks: np.ndarray, recording: np.ndarray, weights: np.ndarray | None, season: int
    ) -> None:
        """A `season` is one more lag, so that a memory of that length does not pass for a cycle."""
        lags = [*range((LAGS if len(values) > 20 * (recording[-1] + 1) else 1) + 1), *[season] * (season > LAGS)]
        rows = np.flatnonzero(recording[lags[-1] :] == recording[: -lags[-1]]) + lags[-1]
        if len(rows) > MOST_ROWS:  # at random, as an even stride would be blind to cycles of its own length
            rows = np.sort(np.random.default_rng(0).choice(rows, MOST_ROWS, replace=False))
        self.ticks, self.recording = ticks[rows], recording[rows]
        #: (row, column, lag), with zeros where `absent`.
        self.windows = np.stack([values[rows - lag] for lag in lags], axis=2)
        self.roots = np.ones((len(rows), 1)) if weights is None else np.sqrt(weights[rows, None])
        self.windows *= self.roots[..., None]
        self.absent = np.isnan(self.windows).any(axis=2)
        self.windows[self.absent] = 0.0
        self.count = len(rows) - self.absent.sum(axis=0)
        by_column = self.windows.transpose(1, 0, 2)
        self.gram = by_column.mT @ by_column

    def _fit(self, terms: Sequence[Term]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return by column: the inverse moments of the terms, each lag's regression on them, and what that leaves."""
        z = np.column_stack([np.ones(len(self.ticks)), design(terms, self.ticks)]) * self.roots
        moments = z.T @ z + 1e-9 * len(z) * np.eye(z.shape[1])
        links = (z.T @ self.windows.reshape(len(z), -1)).reshape(z.shape[1], *self.windows.shape[1:]).swapaxes(0, 1)
        inverse = np.broadcast_to(np.linalg.inv(moments), (len(links), *moments.shape))
        if len(patchy := np.flatnonzero(self.count < len(z))):
            inverse = inverse.copy()
            inverse[patchy] = np.linalg.inv([moments - (part := z[self.absent[:, c]]).T @ part for c in patchy])
        slopes = inverse @ links
        return inverse, slopes, self.gram - links.mT @ slopes

    def _losses(self, left: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return n·log(residual sum of squares), and the inverse of the moments of the lags and the present."""
        floor = 1e-9 * self.gram[:, :1, :1] + 1e-30
        inverse = np.linalg.inv(left + floor * np.eye(left.shape[1]))
        return -self.count * np.log(np.abs(inverse[:, 0, 0])), inverse

    def losses(self, terms: Sequence[Term] = ()) -> np.ndarray:
        """Return each column's loss with these terms. A difference of two is a likelihood-ratio statistic."""
        size = sum(term.size for term in terms)
        # Without this allowance, many terms on few rows would gain more than one for each.
        used = np.minimum(size / np.maximum(self.count, 1), 0.9)
        return self._losses(self._fit(terms)[2])[0] - self.count * (np.log1p(-used) + used)

    def losses_apart(self, slopes: bool = False) -> np.ndarray:
        """Return each column's loss with a constant for each recording, and perhaps a slope."""
        _, firsts, which = np.unique(self.recording, return_index=True, return_inverse=True)
        ones, left = ~self.absent * self.roots, self.gram
        middle = np.add.reduceat(ones**2 * self.ticks[:, None], firsts) / (np.add.reduceat(ones**2, firsts) + 1e-300)
        for term in (ones, ones * (self.ticks[:, None] - middle[which]))[: 1 + slopes]:
            sums, squares = (np.add.reduceat(a, firsts) for a in (self.windows * term[..., None], term**2))
            left = left - np.einsum("rca,rcb->cab", sums / (squares[..., None] + 1e-9), sums)
        return self._losses(left)[0]

    def loudness(self, ticks: Sequence[float]) -> np.ndarray:
        """Return (column, tick): the noise's variance near each tick over its mean, if that is more."""
        joint = self._losses(self._fit(())[2])[1]
        squares = np.square(np.einsum("rca,ca->rc", self.windows, joint[:, 0]))
        nearest = [np.argsort(np.abs(self.ticks - tick), kind="stable")[:60] for tick in ticks]
        # The few largest may be the shift itself.
        near = np.array([np.sort(squares[rows], axis=0)[:-3].mean(axis=0) for rows in nearest])
        return np.maximum(near.T / (squares.sum(axis=0) / np.maximum(self.count, 1) + 1e-300)[:, None], 1.0)

    def gains(self, terms: Sequence[Term]) -> np.ndarray:
        """Return (column, column of the terms): the loss that leaving that one out would add."""
        inverse, slopes, left = self._fit(terms)
        joint = self._losses(left)[1]
        filters = joint[:, :, :1] / joint[:, :1, :1]
        variances = np.einsum("cjj->cj", inverse) + np.einsum(
            "cja,cja->cj", slopes @ (joint - filters @ joint[:, :1]), slopes
        )
        return (self.count[:, None] * np.log1p(np.abs((slopes @ filters)[..., 0] ** 2 / variances * joint[:, :1, 0])))[
            :, 1:
        ]
