"""Second-moment statistics of every pair, as (effect, cause) matrices that are free of units."""

import numpy as np

#: The lags that each statistic is given, and those that a plain cross-correlation also looks at.
NEAR, MIDDLE, FAR = 4, 8, 24
RIDGES = (0.2, 0.003)


def unit(values: np.ndarray) -> np.ndarray:
    """Standardise each column, as float32."""
    centred = values - values.mean(axis=0)
    return (centred / (np.sqrt(np.einsum("tv,tv->v", centred, centred) / len(values)) + 1e-12)).astype(np.float32)


def mean_products(effects: np.ndarray, causes: np.ndarray, lag: int = 0) -> np.ndarray:
    """Return the (effect, cause) mean products of rows, with the causes `lag` rows earlier."""
    return effects[lag:].T @ causes[: max(len(causes) - lag, 0)] / len(causes)


class Lagged:
    """The windows of standardised `rows` that end at `ends`."""

    def __init__(self, rows: np.ndarray, ends: np.ndarray) -> None:
        self.d = d = rows.shape[1]
        windows = np.hstack([rows[ends - lag] for lag in range(NEAR + 1)])
        windows -= windows.mean(axis=0)
        self.cov = (windows.T @ windows).astype(float) / len(ends)
        #: What n windows cannot resolve, so that short and long series look alike.
        self.blur = 0.1 * len(self.cov) / len(ends) + 1e-5
        self.own = np.arange(d)[:, None] + d * np.arange(1, NEAR + 1)
        weights = self._regress(np.arange(d), self.own)[0].astype(np.float32)
        left = windows[:, :d] - sum(windows[:, d * (k + 1) : d * (k + 2)] * weights[:, k] for k in range(NEAR))
        #: The share of each variable's variance that its own past leaves, and those surprises, standardised.
        self.unforeseen, self.surprises = left.var(axis=0).astype(float) + 1e-7, unit(left)

    def _regress(self, effects: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        links = self.cov[effects[..., None], columns]
        among = self.cov[columns[..., None], columns[..., None, :]] + 1e-5 * np.eye(columns.shape[-1])
        weights = np.linalg.solve(among, links[..., None])[..., 0]
        return weights, self.cov[effects, effects] - (weights * links).sum(axis=-1)

    def _by_lag(self, rows: np.ndarray) -> np.ndarray:
        return rows.reshape(self.d, -1, self.d).swapaxes(0, 1)

    def plain(self) -> list[np.ndarray]:
        """Correlations with the cause now and before."""
        now, before, *_, last = self._by_lag(self.cov[: self.d])
        return [now, before, (before - before.T) * 3, last]

    def partial(self, ridge: float) -> list[np.ndarray]:
        """Correlations given every other column, as if each carried this much measurement noise."""
        d, precision = self.d, np.linalg.inv(self.cov + (ridge + self.blur) * np.eye(len(self.cov)))
        sizes = np.sqrt(np.abs(precision.diagonal()))
        now, *past = self._by_lag(-precision[:d] / np.outer(sizes[:d], sizes))
        # The same inverse holds the VAR: its noise, its weights, and how well the other columns know each lag.
        noise = np.linalg.inv(precision[:d, :d])
        weights = -noise @ precision[:d, d:]
        known = precision[d:, d:] + precision[d:, :d] @ weights
        blocks = known[(self.own - d)[:, :, None], (self.own - d)[:, None]]
        by_cause, spread = weights.reshape(d, NEAR, d).transpose(2, 1, 0), np.sqrt(np.abs(noise.diagonal()))
        gains = np.abs((by_cause * np.linalg.solve(blocks, by_cause)).sum(axis=1)).T / spread[:, None] ** 2
        total = by_cause.sum(axis=1).T / np.outer(spread, np.sqrt(np.abs(blocks.sum(axis=(1, 2)))))
        later = np.sqrt(np.square(past[1:]).sum(axis=0))
        return [
            now,
            past[0],
            np.sum(past, axis=0),
            later,
            np.sqrt(gains / (1 + gains)),
            noise / np.outer(spread, spread),
            total,
        ]

    def alone(self) -> list[np.ndarray]:
        """What the cause's past, and then its present too, adds to the effect's own past, with no third variable."""
        d, effects = self.d, np.arange(self.d)[:, None].repeat(self.d, axis=1)
        pasts = np.concatenate(np.broadcast_arrays(self.own[:, None], self.own[None]), axis=2)
        columns = (pasts, np.concatenate([pasts, effects.T[..., None]], axis=2))
        before = self._regress(np.arange(d), self.own)[1][:, None] + 1e-9
        return [np.sqrt((1 - self._regress(effects, part)[1] / before).clip(0, 1)) for part in columns]

    def echoes(self, late: bool = True) -> list[np.ndarray]:
        """Correlations of the surprises: at the first lags, and summed up over the later ones."""
        u = self.surprises
        lags = range((FAR if late else MIDDLE) + 1)
        by_lag = np.stack([mean_products(u, u, lag) for lag in lags])
        middle, last = by_lag[3 : MIDDLE + 1], by_lag[MIDDLE + 1 :]
        early = [*by_lag[:3], middle.mean(axis=0) * 2]
        if not late:
            return early
        sizes = [np.sqrt(np.square(part).mean(axis=0)) * 2 for part in (middle, last)]
        return [*early, last.mean(axis=0) * 3, *sizes, by_lag[1:].max(axis=0)]
