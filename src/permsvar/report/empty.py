"""What to say of a graph with no link: what was searched, how near the best pair came, and what to try next."""

from dataclasses import dataclass

import numpy as np

from permsvar.core.words import counted, duration
from permsvar.graph.model import Model
from permsvar.report.cautions import can_reach, violations
from permsvar.report.wording import flag, percent

#: Averaging is advised only if it leaves this many rows.
ROWS_AFTER_AVERAGING = 200


@dataclass(frozen=True)
class Search:
    """Whole sentences."""

    searched: str
    nearest: str
    next_steps: list[str]


def describe_search(model: Model) -> Search:
    """Explain an empty graph."""
    best = _best_pair(model)
    return Search(searched(model), _nearest(model, best), _next_steps(model, best))


def searched(model: Model) -> str:
    """Say what a missing link was looked for in."""
    shape = "straight-line" if model.mechanism is None else "straight and curved"
    delays = f"with delays up to {duration(model.max_lag, model.step_seconds)}" if model.max_lag else "within a step"
    return (
        f"The search was for {shape} effects {delays}, among {counted(model.view.n_vars, 'variable')} "
        f"over {counted(model.n_windows, 'usable row')}."
    )


def _best_pair(model: Model) -> tuple[int, int] | None:
    """Return the (cause, effect) with the most evidence, or None if no pair has any."""
    view = model.view
    evidence = np.nan_to_num(view.scores if view.probabilities is None else view.probabilities)
    np.fill_diagonal(evidence, 0)
    effect, cause = divmod(int(evidence.argmax()), view.n_vars)
    return (cause, effect) if evidence[effect, cause] > 0 else None


def _nearest(model: Model, best: tuple[int, int] | None) -> str:
    if best is None:
        return "No pair showed any sign of a link."
    cause, effect = best
    pair = f"{model.view.names[cause]} → {model.view.names[effect]}"
    if model.view.probabilities is None:
        return f"The best pair was {pair}, whose score of {model.view.scores[effect, cause]:.2g} was too low."
    shown = percent(model.view.probabilities[effect, cause])
    return f"The best pair was {pair}, with a probability of {f'{shown}%' if shown else 'under 1%'}."


def _next_steps(model: Model, best: tuple[int, int] | None) -> list[str]:
    """List first what the residuals point to, then what this data leaves room for."""
    names = model.view.names
    steps = []
    curved = next((found for found in violations(model, "curvature") if found.cause != found.effect), None)
    if curved:
        steps.append(
            f"{names[curved.effect]} seems to follow {names[curved.cause]} along a curve: "
            f"try {flag('method', 'nonlinear')}."
        )

    late = (found for found in violations(model, "autocorrelation") if found.cause != found.effect)
    if found := next((found for found in late if can_reach(model, found.lag)), None):
        steps.append(
            f"{names[found.effect]} seems to follow {names[found.cause]} after "
            f"{duration(found.lag, model.step_seconds)}: try {flag('max-lag', found.lag)}."
        )
    elif can_reach(model, longer := max(2 * model.max_lag, 10)):
        steps.append(
            f"If an effect could take up to {duration(longer, model.step_seconds)}, try {flag('max-lag', longer)}."
        )

    if model.background is not None or model.drivers is not None:
        steps.append(
            "What the series share over time was set apart. To keep it in, at the risk of false links, "
            f"give {flag('shared', 'false')}."
        )
    if (factor := min(model.n_windows // ROWS_AFTER_AVERAGING, 10)) >= 2:
        steps.append(
            f"If the effects are slow and the values noisy, average over {duration(factor, model.step_seconds)} "
            f"with {flag('resample', factor * model.scale.resample)}."
        )
    else:
        steps.append("Only strong links show in so few rows: add more if you can.")
    if best is not None and model.view.probabilities is not None:
        require = flag("require", names[best[0]], names[best[1]])
        steps.append(f"To see how large the best pair's effect could be, with its interval, give {require}.")
    return steps
