"""Everything that the scorer is told of a pair. A change here needs a new FORMAT, and new weights."""

from dataclasses import dataclass

import numpy as np

from permsvar.links.features.delays import align_delays
from permsvar.links.features.linear import NEAR, RIDGES, Lagged, unit
from permsvar.links.features.scales import bands, curves
from permsvar.links.features.shapes import asymmetries, bursts, portraits, triggers
from permsvar.links.features.significance import significance
from permsvar.links.features.steadiness import steadiness
from permsvar.problem import Problem
from permsvar.problem.sample import Sample
from permsvar.series.windows import window_starts
from permsvar.stats.bic import GaussianBICScore
from permsvar.stats.standardise import normal_scores

FORMAT, COUNT = 5, 187
#: The feature that says whether the fit has an edge for the pair.
FITTED = 162
#: The statistics of the series without what they share, and those of ranked surprises and of coarse steps.
CLEANED, DERIVED = slice(0, 42), slice(42, 60)
#: Rows in a step of the coarse view, in which slow links show.
COARSE = 6


@dataclass(frozen=True, eq=False)
class FittedLinks:
    """What a method's own fit says of each (effect, cause) pair, drivers included. Zero where there is no edge."""

    #: The cause's partial correlation with the effect: within the step, with its sign, and over all lags.
    same_step: np.ndarray
    overall: np.ndarray
    #: The sum of its standardised weights, and its shortest lag.
    total: np.ndarray
    delay: np.ndarray
    #: What the pair's edges lower the score by, beyond their cost.
    margin: np.ndarray

    @classmethod
    def of(cls, bic: GaussianBICScore, parents: np.ndarray, lags: np.ndarray) -> "FittedLinks":
        d = bic.n_vars
        fit = cls(*np.zeros((5, d, d)))
        for v, row in enumerate(parents):
            columns = np.flatnonzero(row)
            weights, left, inverse = bic.regress(v, columns)
            for cause in np.setdiff1d(columns % d, [v]):
                mine = np.flatnonzero(columns % d == cause)
                gain = (
                    max(float(weights[mine] @ np.linalg.solve(inverse[np.ix_(mine, mine)], weights[mine])), 0.0) / left
                )
                fit.overall[v, cause], fit.total[v, cause] = np.sqrt(gain / (1 + gain)), weights[mine].sum()
                fit.margin[v, cause] = max(bic.count * np.log1p(gain) - bic.penalty * len(mine), 1e-6)
                fit.delay[v, cause] = lags[columns[mine[0]] // d]
                if row[cause]:
                    fit.same_step[v, cause] = weights[mine[0]] / np.sqrt(
                        weights[mine[0]] ** 2 + inverse[mine[0], mine[0]] * left
                    )
        return fit


class PairFeatures:
    """Features of the pairs within any group of a problem's variables, from a bounded sample."""

    def __init__(
        self, problem: Problem, sample: Sample, bic: GaussianBICScore, parents: np.ndarray, hasten: bool = True
    ) -> None:
        self.fit = FittedLinks.of(bic, parents, problem.lags)
        if hasten:
            sample, hurried = align_delays(bic, parents, sample, problem.deterministic)
            self.fit.delay[hurried] = self.fit.delay[hurried].clip(max=1)
        self.rows, self.count = sample.rows, problem.n_windows
        self.drivers = np.arange(problem.series.n_vars - problem.n_factors, problem.series.n_vars)
        self.flags = [float(sample.weights is not None), np.log1p(problem.max_lag) / 3]
        self.ends = window_starts(sample.runs, NEAR) + NEAR
        if len(self.ends) < max(len(self.rows) / 3, 2 * NEAR):  # recordings too short for the lags are taken as one
            self.ends = np.arange(NEAR, len(self.rows))
        #: The rows with their background put back. Where a cycle is all that moves a cause, it shows only here.
        self.raw = self.rows
        if (background := problem.deterministic) is not None:
            rows = np.concatenate([np.arange(*span) for span in sample.spans])
            recordings = np.searchsorted(np.array(problem.series.breaks, int), rows, side="right")
            expected = background.at(background.clock.ticks(problem.series)[rows], recordings)
            self.raw = self.rows[:, : expected.shape[1]] + expected

    def of(self, group: np.ndarray) -> np.ndarray:
        """Return float32 (effect, cause, feature) for these measured variables."""
        d, ends = len(group), self.ends
        signs = _orientation(raw := unit(self.raw[:, group]))
        values, raw = unit(self.rows[:, group]) * signs, raw * signs
        ranks = _ranks(values)
        raw_ranks = ranks if self.raw is self.rows else _ranks(raw)
        linear, ranked = Lagged(np.hstack([values, unit(self.rows[:, self.drivers])]), ends), Lagged(ranks, ends)
        unranked = Lagged(raw, ends) if len(self.drivers) or self.raw is not self.rows else linear
        surprises = unranked.surprises
        novel = _consecutive(ranked_surprises := _ranks(surprises))
        fit, among, flips = self.fit, np.ix_(group, group), np.outer(signs, signs)
        by_band, powers = bands(raw_ranks)
        pairs = [table for view in (linear, ranked) for ridge in RIDGES for table in view.partial(ridge)]
        pairs += [*ranked.plain(), *ranked.alone(), *ranked.echoes()]
        coarse = _consecutive(_coarse(raw_ranks))
        pairs += [*novel.partial(0.1), *novel.echoes(late=False), *coarse.partial(0.03)]
        pairs += [*unranked.plain(), *unranked.alone(), *unranked.echoes(), *unranked.partial(0.02)]
        pairs += [*asymmetries(surprises), *asymmetries(raw), *asymmetries(unit(np.diff(raw, axis=0)))]
        pairs += [*bursts(surprises, raw_ranks[ends]), *by_band, *curves(raw, raw_ranks)]
        pairs += [*steadiness(ranked_surprises, raw_ranks), *triggers(surprises)]
        pairs += [*asymmetries(raw_ranks)[:3], *asymmetries(ranked_surprises)[:3]]
        pairs += [
            table
            for rows in (ranked.surprises, ranked_surprises, coarse.surprises)
            for table in significance(rows, NEAR)
        ]
        levels = significance(ranks)
        pairs += [*levels, *(levels if raw_ranks is ranks else significance(raw_ranks))]
        pairs += significance(linear.surprises, NEAR)
        pairs = [table[:d, :d].clip(-1.5, 1.5) for table in pairs]
        pairs += [fit.same_step[among] * flips, fit.overall[among], np.tanh(fit.total[among]) * flips]
        pairs += [np.log1p(fit.delay[among]) / 3, np.log1p(fit.margin[among]) / 6, 1.0 * (fit.margin[among] > 0)]
        own = [np.log(view.unforeseen[:d]) / 5 for view in (unranked, ranked)]
        own += [*portraits(raw, raw_ranks, surprises), *powers]
        own += [fit.overall[np.ix_(group, self.drivers)].max(axis=1, initial=0.0), (values * raw).mean(axis=0)]
        own += [
            np.full(d, value)
            for value in (np.log(min(self.count, 8000)) / 4 - 1.7, np.log(min(d, 44)) / 2 - 1.2, *self.flags)
        ]
        tables = np.stack(pairs, axis=-1)
        # The root spreads out the small values, among which most pairs lie.
        features = np.dstack(
            [
                np.sign(tables) * np.sqrt(np.abs(tables)),
                np.broadcast_to(np.column_stack(own)[:, None], (d, d, len(own))),
            ]
        )
        features[np.arange(d), np.arange(d)] = 0.0
        return np.nan_to_num(features, posinf=0.0, neginf=0.0).astype(np.float32)


def _orientation(values: np.ndarray) -> np.ndarray:
    """Return the signs that make bursts point up and close variables move alike, however each sensor is wired."""
    d, changes = values.shape[1], unit(np.diff(values, axis=0))
    ties = (values.T @ values / len(values) + changes.T @ changes / len(changes)) / 2
    best, signs = np.tanh((values * values * values).mean(axis=0) / 1.5), np.zeros(d, np.float32)
    for _ in range(d):  # Prim's tree, from a root that each variable is tied to by its skew
        v = np.where(signs == 0, np.abs(best), -1).argmax()
        signs[v] = np.copysign(1, best[v])
        best = np.where(np.abs(ties[v]) > np.abs(best), signs[v] * ties[v], best)
    return signs


def _coarse(rows: np.ndarray) -> np.ndarray:
    """Return the means of a few rows each, less their slowest drift, by which any series seems to foretell another."""
    if len(rows) >= 40 * COARSE:
        rows = rows[: len(rows) // COARSE * COARSE].reshape(-1, COARSE, rows.shape[1]).mean(axis=1)
    drifts = np.linalg.qr(np.vander(np.linspace(-1, 1, len(rows)), 4))[0]
    return unit(rows - drifts @ (drifts.T @ rows))


def _ranks(values: np.ndarray) -> np.ndarray:
    return unit(normal_scores(np.ascontiguousarray(values.T)).T)


def _consecutive(rows: np.ndarray) -> Lagged:
    return Lagged(rows, np.arange(NEAR, len(rows)))
