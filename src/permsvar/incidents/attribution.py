"""What kind of fault each variable shows, how much of its move its causes explain, and its share in a symptom."""

import numpy as np
from scipy import sparse
from scipy.signal import lfilter
from scipy.sparse.linalg import splu

from permsvar.incidents.baseline import Baseline
from permsvar.incidents.equations import ROWS_PER_TERM, carried_forward, design_matrix
from permsvar.incidents.evidence import Evidence, relative_moves, with_history
from permsvar.reading.uncleaned import Record

#: Deviations are decomposed over at most this many rows.
HORIZON = 1000
#: A variable only follows its causes if they explain this share of its deviation.
EXPLAINED = 0.8


def _kind(errors: np.ndarray, causes: np.ndarray) -> str:
    """Return the model of these innovations that has the least BIC, or "" if that is N(0, 1)."""
    n_rows = len(errors)
    left = {
        "spike": (np.delete(errors, np.abs(errors).argmax()), 3),
        "shift": (errors - errors.mean(), 2),
        "noise": (errors, 1),
    }
    if 0 < causes.shape[1] <= n_rows // ROWS_PER_TERM:
        left["mechanism"] = (errors - causes @ np.linalg.lstsq(causes, errors)[0], 2 + causes.shape[1])

    def bic(kind: str) -> float:
        rest, n_parameters = left[kind]
        squares = rest @ rest
        variance = max(squares / n_rows, 1)
        return n_rows * np.log(variance) + squares / variance + n_parameters * np.log(n_rows)

    best = min(left, key=bic)
    return best if bic(best) < errors @ errors else ""


class Attribution:
    """An incident's deviations x from the normal means, as x_t = Σ_l A_l x_(t−l) + e_t.

    A is that of the normal equations. They cannot know the weight of a cause that was constant, so the incident's own
    rows give that.
    """

    def __init__(self, baseline: Baseline, incident: Record, evidence: Evidence) -> None:
        self.evidence = evidence
        self.is_constant = np.isnan(baseline.scale)
        self.is_new = relative_moves(baseline, incident.values).max(axis=0) > 0
        values, age = with_history(baseline, incident, evidence.follows)
        units = np.where(self.is_constant, 1.0, baseline.scale)
        filled = np.nan_to_num(carried_forward((values - baseline.mean) / units)).clip(-1e50, 1e50)
        n_rows = len(incident)
        self.deviation = filled[-n_rows:]

        equations = baseline.equations["innovation_given_causes"]
        given = baseline.links.terms
        untried = given[self.is_constant[given[:, 0]] | self.is_constant[given[:, 1]]]
        untried = untried[self.deviation[:, untried[:, 1]].any(axis=0)]
        self.causes: list[np.ndarray] = []
        self.lags: list[np.ndarray] = []
        self.weights: list[np.ndarray] = []
        self.designs: list[np.ndarray] = []
        for effect, count in enumerate(equations.n_terms):
            extra = untried[untried[:, 0] == effect]
            cause = np.append(equations.cause[effect, :count], extra[:, 1])
            lag = np.append(equations.lag[effect, :count], extra[:, 2])
            design = np.nan_to_num(design_matrix(filled, age, effect, cause, lag)[-n_rows:, 1:])
            weights = equations.weights[effect, 1 : count + 1]
            if len(extra):
                rest = self.deviation[:, effect] - design[:, :count] @ weights
                weights = np.append(weights, np.linalg.lstsq(design[:, count:], rest, rcond=1e-6)[0])
            self.causes.append(cause)
            self.lags.append(lag)
            self.weights.append(weights)
            self.designs.append(design)

    def _span(self, index: int) -> slice:
        """Return the rows over which a variable's deviation is judged: from its first move."""
        start = int(np.nan_to_num(self.evidence.first_moved[index]))
        return slice(start, start + HORIZON)

    def fault(self, index: int) -> str:
        """Return the likeliest kind of fault, "effect" if it only follows its causes, or "" if it did not move."""
        if np.isnan(self.evidence.first_moved[index]):
            return ""
        if self.is_new[index]:
            return "constant"
        if self.evidence.stuck[index]:
            return "stuck"
        errors = self.evidence.innovations[self._span(index), index]
        causes = self.designs[index][self._span(index), self.causes[index] != index]
        observed = np.isfinite(errors)
        kind = _kind(errors[observed], causes[observed]) if observed.any() else ""
        if kind not in ("", "shift"):
            return kind
        # An error in the weight of a cause that has shifted looks like a small shift of its own.
        return "effect" if self.explained(index) > EXPLAINED else "shift"

    def explained(self, index: int) -> float:
        """Return ⟨c, x⟩ / ⟨x, x⟩ within 0 to 1, where c is the part of the deviation x that came through the causes."""
        own = self.causes[index] == index
        weights = self.weights[index]
        memory = np.bincount(self.lags[index][own], -weights[own], minlength=1).astype(float)
        memory[0] = 1
        span = self._span(index)
        deviation = self.deviation[span, index]
        with np.errstate(all="ignore"):  # an equation may be explosive, and a deviation zero
            through_causes = lfilter([1.0], memory, self.designs[index][:, ~own] @ weights[~own])[span]
            return float(np.clip(through_causes @ deviation / (deviation @ deviation), 0, 1))

    def shares(self, symptom: int) -> np.ndarray:
        """Return ⟨c_j, x⟩ / ⟨x, x⟩, where c_j is the part of the symptom's deviation x due to the innovations of j.

        This is the historical decomposition, projected on x. The shares sum to 1. One backward pass gives them all:
        with λ_t = Σ_l A_l' λ_(t+l) + x_t, the numerator is Σ_t λ_tj e_tj. Rows before the onset count as innovations.
        """
        span = self._span(symptom)
        deviation = self.deviation[: span.stop]
        n_rows, n_vars = deviation.shape
        effect = np.repeat(np.arange(n_vars), [len(cause) for cause in self.causes])
        cause, lag, weight = map(np.concatenate, (self.causes, self.lags, self.weights))
        matrices = {
            int(each): sparse.csr_array((weight[at], (cause[at], effect[at])), shape=(n_vars, n_vars))
            for each in np.union1d(lag, [0])
            for at in [lag == each]
        }  # each is A_l'
        innovations = deviation.copy()
        for each, matrix in matrices.items():
            innovations[each:] -= deviation[: max(n_rows - each, 0)] @ matrix
        try:
            within_step = splu(sparse.csc_array(sparse.eye_array(n_vars) - matrices.pop(0)))
        except RuntimeError:  # a loop of gain 1 within a step
            return np.full(n_vars, np.nan)

        target = np.zeros_like(deviation)
        target[span, symptom] = deviation[span, symptom]
        adjoint = np.zeros((n_rows + max(matrices, default=0), n_vars))
        with np.errstate(all="ignore"):
            for row in reversed(range(n_rows)):
                later = sum(matrix @ adjoint[row + each] for each, matrix in matrices.items())
                adjoint[row] = within_step.solve(target[row] + later)
            shares = (adjoint[:n_rows] * innovations).sum(axis=0) / np.sum(target**2)
        # In an explosive system the parts are huge, and cancel.
        return shares if np.abs(shares).sum() < 10 else np.full(n_vars, np.nan)
