"""tsFCI (Entner and Hoyer 2010): FCI on the window, where time orders the nodes and every edge repeats in time."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from permsvar.baselines.common import acyclic_estimate, standardised_windows
from permsvar.baselines.skeleton import Skeleton
from permsvar.graph.estimate import Estimate
from permsvar.problem import Problem

CIRCLE, ARROW, TAIL = 1, 2, 3
#: The largest subset of Possible-D-Sep that is tried. That set often holds most of the window.
MAX_DSEP = 3


class Pag:
    """A partial ancestral graph: marks[a, b] is the mark at b's end of the edge a - b, or 0."""

    def __init__(self, skeleton: Skeleton) -> None:
        """Start from circles, then point arrowheads at later nodes and at colliders."""
        self.skeleton = skeleton
        lag = np.arange(skeleton.size) // skeleton.d
        self.marks = skeleton.adjacent * np.where(lag[:, None] > lag, ARROW, CIRCLE)
        self.through = set()
        for a, b, c, collider in skeleton.unshielded():
            if collider:
                self.mark(a, b, ARROW)
            else:
                self.through.add((a, b, c))

    def mark(self, a: int, b: int, mark: int) -> None:
        """Replace a circle at b's end, on the edge and on all its copies."""
        if self.marks[a, b] == CIRCLE:
            for shift in self.skeleton.shifts(a, b):
                self.marks[a + shift, b + shift] = mark

    def possible_dsep(self, start: int) -> np.ndarray:
        """Return the nodes reached by paths on which each inner node is a collider or in a triangle."""
        adjacent, arrow = self.skeleton.adjacent, self.marks == ARROW
        walked = np.zeros_like(adjacent)
        walked[start] = adjacent[start]
        queue = deque((start, b) for b in self.skeleton.neighbours(start))
        while queue:
            a, b = queue.popleft()
            onward = adjacent[b] & ~walked[b] & (adjacent[a] | (arrow[a, b] & arrow[:, b]))
            onward[[a, start]] = False
            walked[b] |= onward
            queue.extend((b, c) for c in np.flatnonzero(onward))
        return np.flatnonzero(walked.any(axis=0))

    def complete(self) -> None:
        """Apply FCI's rules 1 to 4 (as numbered by Zhang 2008), which find every arrowhead, until none applies."""
        before = None
        while before is None or (before != self.marks).any():
            before = self.marks.copy()
            for a, b in np.argwhere(before == CIRCLE).tolist():
                if self.marks[a, b] == CIRCLE:
                    self._decide(a, b)

    def _decide(self, c: int, b: int) -> None:
        """Try each rule on the circle at b's end of c - b."""
        arrow = self.marks == ARROW
        parent = arrow & (self.marks.T == TAIL)
        into_b = np.flatnonzero(arrow[:, b]).tolist()
        beside = [a for a in into_b if self.marks[a, c] == CIRCLE]
        if any((a, b, c) in self.through for a in into_b):
            self.mark(c, b, TAIL)
            self.mark(b, c, ARROW)
        elif ((parent[c] & arrow[:, b]) | (arrow[c] & parent[:, b])).any() or any(
            (a, c, e) in self.through for a in beside for e in beside
        ):
            self.mark(c, b, ARROW)
        elif (far := next(self._discriminating(b, c, arrow, parent), None)) is not None:
            self.mark(c, b, TAIL if b in self.skeleton.separators[far, c] else ARROW)
            self.mark(b, c, ARROW)

    def _discriminating(self, b: int, c: int, arrow: np.ndarray, parent: np.ndarray) -> Iterator[int]:
        """Yield the far end of each path to b and c on which every node before b is a collider and a parent of c."""
        queue = deque(np.flatnonzero(arrow[b] & parent[:, c]).tolist())
        seen = {b, c, *queue}
        while queue:
            node = queue.popleft()
            for far in np.flatnonzero(arrow[:, node]).tolist():
                if far not in seen and not self.marks[far, c]:
                    yield far
                elif far not in seen and parent[far, c] and arrow[node, far]:
                    seen.add(far)
                    queue.append(far)


def find_pag(samples: np.ndarray, d: int) -> Pag:
    """Run FCI on flattened windows. With one time step in the window, this is plain FCI."""
    skeleton = Skeleton(samples, d, stationary=True)
    skeleton.search(skeleton.neighbours)
    first = Pag(skeleton)
    pools = [first.possible_dsep(node) for node in range(skeleton.size)]
    skeleton.search(pools.__getitem__, MAX_DSEP)
    pag = Pag(skeleton)
    pag.complete()
    return pag


def fit_tsfci(problem: Problem) -> Estimate:
    windows = standardised_windows(problem)
    n, size, d = windows.shape
    pag = find_pag(windows.reshape(n, -1), d)

    def by_lag(matrix: np.ndarray) -> np.ndarray:
        return matrix[:d].reshape(d, size, d).transpose(1, 0, 2)

    at_cause, at_effect = by_lag(pag.marks), by_lag(pag.marks.T)
    ruled_out = (at_cause == ARROW) | (at_effect == TAIL)
    hidden = np.count_nonzero((at_cause == ARROW) & (at_effect == ARROW), axis=(1, 2))
    note = f"tsfci put {hidden[0] // 2 + hidden[1:].sum()} links down to hidden common causes. They are not edges."
    return acyclic_estimate(problem, (at_cause > 0) & ~ruled_out, by_lag(pag.skeleton.weakest) * ~ruled_out, note)
