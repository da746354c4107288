"""From a score to an order and each variable's parents, by iterated local search over orders.

Given an order, each variable's parents are chosen stepwise among those before it and the past. The search moves one
variable at a time to its best place, as BOSS does (Andrews et al. 2023), and restarts from perturbed orders.
"""

from collections import defaultdict
from threading import get_ident

import numpy as np
from scipy import sparse

from permsvar.core.threads import parallel_map
from permsvar.problem.orders import precedence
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


def search(bic: GaussianBICScore, restarts: int, seed: int) -> list[Structure]:
    """Search over orders three times, each with more candidates, and return each result. The last stands.

    The first candidates are screened with no order. The parents that each search's order suggests are then added.
    """
    candidates = bic.screen("search/screen")
    order = bic.causes_first(bic.constraints.role[:, : bic.n_vars] == FORCED)
    rounds: list[Structure] = []
    for tries in (0, restarts, 0):
        if rounds:
            order = rounds[-1].order
            candidates |= bic.choose(precedence(order), "search/widen")
        rounds.append(descend(bic, candidates, order, tries, seed))
    return rounds


def deepen(bic: GaussianBICScore, found: Structure, restarts: int, seed: int) -> Structure:
    """Search on with wider candidates while the score falls. In a dense graph, screening misses some true parents.

    A variable is now offered its same-step neighbours' parents, which it needs if their edge is to turn round.
    """
    # In a wide system a restart moves few of the variables, and yet repeats the descent over all these candidates.
    restarts = 0 if bic.n_vars > WIDE else restarts // 2
    for number in range(DEEPER_ROUNDS):
        same_step = found.parents[:, : bic.n_vars]
        candidates = found.parents.copy()
        candidates[(_sparse(same_step | same_step.T) @ _sparse(found.parents)).nonzero()] = True
        candidates |= bic.choose(precedence(found.order), "search/widen", leniency=0.4)
        space = build_space(bic, candidates)
        before = found if found.penalty == bic.penalty else parents_given(bic, space, found.order)
        order = _best_order(bic, space, found.order, restarts, seed + number)
        found = parents_given(bic, space, order)
        if found.score > before.score - bic.penalty:
            return min(found, before, key=lambda structure: structure.score)
    return found


def _sparse(mask: np.ndarray) -> sparse.csr_array:
    index = np.nonzero(mask)
    return sparse.csr_array((np.ones(len(index[0])), index), shape=mask.shape)


def descend(bic: GaussianBICScore, candidates: np.ndarray, order: np.ndarray, restarts: int, seed: int) -> Structure:
    """Return the best structure that a search from `order` finds among the (effect, column) `candidates`."""
    space = build_space(bic, candidates)
    return parents_given(bic, space, _best_order(bic, space, order, restarts, seed))


def parents_given(bic: GaussianBICScore, space: Space, order: np.ndarray) -> Structure:
    """Return the parents that `order` gives within `space`."""
    position = positions(order)
    fits = [fit_variable(space, v, position) for v in range(len(order))]
    parents = bic.mask([space.columns(v)[places] for v, (_, places) in enumerate(fits)])
    candidates = bic.mask([space.columns(v)[:-1] for v in range(len(order))])
    total = sum(score for score, _ in fits)
    return Structure(order, parents, candidates, total, bic.penalty)


def _best_order(bic: GaussianBICScore, space: Space, order: np.ndarray, restarts: int, seed: int) -> np.ndarray:
    """Descend from `order`, then from perturbations of the best order so far, and return the best."""
    kicks = max(2, round(np.log(len(order))))
    memos = defaultdict[int, Memo](lambda: new_memo(space))

    def chain(number: int) -> tuple[float, np.ndarray]:
        seeds = np.random.default_rng([seed, number]).integers(2**31, size=restarts + 1)
        memo = memos[get_ident()]  # chains in one thread share what they have scored
        best = positions(order)
        lowest = improve(space, best, memo, bic.sequence, seeds[-1], 0, PATIENCE)
        for restart in range(number, restarts, CHAINS):
            trial = best.copy()
            strength = 1 + restart // CHAINS % 4
            score = improve(space, trial, memo, bic.sequence, seeds[restart], kicks * strength, PATIENCE)
            if score < lowest + TIE * space.penalty:
                lowest = score
                best = trial
        return lowest, best

    chains = CHAINS if restarts or len(order) <= WIDE else CHAINS // 2
    results = parallel_map(chain, chains, bic.runtime, "search/order")
    # The first of the equal best, so that rounding does not choose.
    bar = min(score for score, _ in results) + TIE * space.penalty
    return np.argsort(next(position for score, position in results if score <= bar))
