"""From a covariance matrix to an order and each variable's parents."""

from collections import defaultdict
from dataclasses import dataclass
from threading import get_ident

import numpy as np
from scipy import sparse

from permsvar.core.threads import parallel_map
from permsvar.stats.bic import GaussianBICScore
from permsvar.stats.stepwise import FORCED
from permsvar.structure.candidates import Space, build_space
from permsvar.structure.order import TIE, Memo, fit_variable, improve, new_memo, positions
from permsvar.structure.structure import Structure

#: Restarts run in this many independent chains, whatever the number of cores, so that the result is the same.
CHAINS = 4
#: Beyond this many variables a descent is slow, and one without restarts is tried half as often.
WIDE = 100
#: Sweeps without gain that end a descent.
PATIENCE = 3
#: The most rounds of `deepen`.
DEEPER_ROUNDS = 4


@dataclass(frozen=True)
class OrderSearch:
    """The `Finder` that searches over orders."""

    restarts: int
    seed: int
    order = None

    def find(self, bic: GaussianBICScore) -> Structure:
        return search(bic, 0, self.seed)[-1]

    def deepen(self, bic: GaussianBICScore, found: Structure) -> Structure:
        return deepen(bic, found, self.restarts, self.seed)


def search(bic: GaussianBICScore, restarts: int, seed: int) -> list[Structure]:
    """Search over orders three times, each with more candidates, and return each result. The last stands.

    A variable's parents are among its best predictors from all others, so those are the first candidates. What the
    latest order suggests is added to them after each search.
    """
    candidates = bic.choose(True, "search/screen", leniency=0.5) | bic.choose(False, "search/screen")
    order = bic.causes_first(bic.constraints.role[:, : bic.n_vars] == FORCED)
    found: list[Structure] = []
    for tries in (0, restarts, 0):
        if found:
            position = positions(order)
            candidates |= bic.choose(position[:, None] > position, "search/widen")
        space = build_space(bic.cov, candidates, bic.constraints, bic.count, bic.penalty)
        order = _restart(bic, space, order, tries, seed)
        found.append(follow(bic, space, order))
    return found


def deepen(bic: GaussianBICScore, found: Structure, restarts: int, seed: int) -> Structure:
    """Search on with wider candidates while the score falls. In a dense graph, screening misses some true parents.

    A variable is now offered its same-step neighbours' parents, which it needs if their edge is to turn round.
    """
    d = bic.n_vars
    for number in range(DEEPER_ROUNDS):
        position, linked = positions(found.order), found.parents[:, :d] | found.parents[:, :d].T
        candidates = found.parents | (sparse.csr_array(linked) @ found.parents)
        candidates |= bic.choose(position[:, None] > position, "search/widen", leniency=0.4)
        space = build_space(bic.cov, candidates, bic.constraints, bic.count, bic.penalty)
        before = follow(bic, space, found.order) if found.penalty != bic.penalty else found
        found = follow(bic, space, _restart(bic, space, found.order, restarts // 2, seed + number))
        if found.score > before.score - bic.penalty:
            return min(found, before, key=lambda structure: structure.score)
    return found


def follow(bic: GaussianBICScore, space: Space, order: np.ndarray) -> Structure:
    """Return the parents that `order` gives within `space`."""
    position = positions(order)
    fits = [fit_variable(space, v, position) for v in range(len(order))]
    parents = bic.mask([space.columns(v)[places] for v, (_, places) in enumerate(fits)])
    candidates = bic.mask([space.columns(v)[:-1] for v in range(len(order))])
    return Structure(order, parents, candidates, sum(score for score, _ in fits), bic.penalty)


def _restart(bic: GaussianBICScore, space: Space, order: np.ndarray, restarts: int, seed: int) -> np.ndarray:
    """Descend from `order`, then from perturbations of the best order so far, and return the best."""
    kicks, memos = max(2, round(np.log(len(order)))), defaultdict[int, Memo](lambda: new_memo(space))

    def chain(number: int) -> tuple[float, np.ndarray]:
        seeds = np.random.default_rng([seed, number]).integers(2**31, size=restarts + 1)
        memo, best = memos[get_ident()], positions(order)  # chains in one thread share what they have scored
        lowest = improve(space, best, memo, bic.sequence, seeds[-1], 0, PATIENCE)
        for restart in range(number, restarts, CHAINS):
            trial = best.copy()
            harder = 1 + restart // CHAINS % 4
            score = improve(space, trial, memo, bic.sequence, seeds[restart], kicks * harder, PATIENCE)
            if score < lowest + TIE * space.penalty:
                lowest, best = score, trial
        return lowest, best

    chains = CHAINS if restarts or len(order) <= WIDE else CHAINS // 2
    results = parallel_map(chain, chains, bic.runtime, "search/order")
    # The first of the equal best, so that rounding does not choose.
    bar = min(score for score, _ in results) + TIE * space.penalty
    return np.argsort(next(position for score, position in results if score <= bar))
