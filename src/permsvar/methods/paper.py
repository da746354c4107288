"""`method: paper`: the published method, trained on the moment matrix."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from permsvar.datamodules.windows import WindowBatches
from permsvar.graph.estimate import Estimate
from permsvar.models.linear import SVARModule
from permsvar.models.losses import MomentFactor
from permsvar.models.options import PaperOptions
from permsvar.problem import Problem
from permsvar.problem.constraints import Constraints
from permsvar.problem.orders import precedence
from permsvar.series.fingerprint import fingerprint
from permsvar.training.threads import threads_for
from permsvar.training.trainer import check_trainer, train

STEPS = 6000
#: Windows in a step of a loss that needs rows. A shorter series is trained in full batches.
ROWS_PER_STEP = 2048


def fit_paper(problem: Problem, options: PaperOptions) -> Estimate:
    """Train Λ, B0 and Bτ together, extract the hard order, and keep the weights above the threshold."""
    check_trainer(problem.runtime.trainer)
    # The threshold plays no part in training, so a sweep over it trains once.
    settings = options.model_dump(include=set(PaperOptions.model_fields) - {"threshold"})
    key = fingerprint(settings, problem.seed, problem.runtime.trainer, *vars(problem.constraints).values())
    order, strengths, weights, notes = problem.shared(f"paper {key}", lambda: _fit(problem, options))
    selected = _with_required(strengths > options.threshold, strengths, order, problem.constraints)
    weights = np.where(selected, weights, 0.0)
    if options.standardize:
        weights *= problem.moments.scale[:, None] / problem.moments.scale
    return Estimate(selected, strengths.max(axis=0), weights, order, notes=notes)


def _fit(problem: Problem, options: PaperOptions) -> tuple[np.ndarray, np.ndarray, np.ndarray, tuple[str, ...]]:
    module = SVARModule(problem.series.n_vars, problem.max_lag, options, problem.seed)
    module.model.constrain(problem.constraints)
    notes = _train(module, problem, "train", problem.runtime.trainer.max_steps or STEPS)
    return module.order.current(), module.strengths(), module.model.weights(), notes


def polish(problem: Problem, order: np.ndarray, weights: np.ndarray, steps: int, options: PaperOptions) -> np.ndarray:
    """Train on from a search's order and standardised (lag, effect, cause) weights. Return the extracted order."""
    cold = options.temperature_end
    # Noise and margin shrink with the temperature: the draws keep to the start, yet Adam can leave it in a few hundred
    # steps. With noise of scale 1 it would take thousands.
    changes = {"standardize": True, "start": "zero", "temperature_start": cold, "gumbel_noise": cold}
    module = SVARModule(len(order), problem.max_lag, options.model_copy(update=changes), problem.seed)
    with torch.no_grad():
        module.order.logits[np.arange(len(order)), np.array(order)] = cold * (math.log(len(order)) + 6)
    module.model.constrain(problem.constraints)
    module.model.set_weights(weights)
    _train(module, problem, "polish", steps)
    return module.order.current()


def _train(module: SVARModule, problem: Problem, stage: str, steps: int) -> tuple[str, ...]:
    key = None
    if problem.runtime.checkpoint_dir:
        # Rounded, as the order of a sum, and so its last digits, depends on the number of ranks and threads.
        data = problem.moments.gram[: problem.series.n_vars].round(6) + 0.0
        start = [parameter.detach().numpy() for parameter in module.parameters()]
        key = fingerprint(data, *start, dict(module.hparams), *vars(problem.constraints).values())
    batches, callbacks = _batches(problem, module.options), module.default_callbacks()
    with threads_for(problem.series.n_vars):
        return train(module, batches, problem.runtime, stage=stage, max_steps=steps, callbacks=callbacks, key=key)


def _batches(problem: Problem, options: PaperOptions) -> Callable[[int], Any]:
    if options.loss != "squared":
        return WindowBatches(problem, ROWS_PER_STEP, standardize=options.standardize)
    gram = problem.moments.gram
    if not options.standardize:
        units = np.tile(problem.moments.scale, problem.max_lag + 1)
        gram = gram * np.outer(units, units)
    factor = MomentFactor.of(gram, torch.float64 if problem.runtime.trainer.precision[:2] == "64" else torch.float32)
    return lambda step: factor


def _with_required(selected: np.ndarray, strengths: np.ndarray, order: np.ndarray, known: Constraints) -> np.ndarray:
    """Add the required edges, and for a required pair with no edge its strongest possible lag."""
    possible = known.allowed.copy()
    possible[0] &= precedence(order)
    selected = selected | known.required
    effects, causes = np.nonzero(known.required_pairs & ~selected.any(axis=0))
    selected[np.where(possible, strengths, -1.0).argmax(axis=0)[effects, causes], effects, causes] = True
    return selected
