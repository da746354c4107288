"""`method: paper`: the published method, trained on the moment matrix."""

import math
from dataclasses import replace

import numpy as np
import torch

from permsvar.datamodules.feeding import ProblemDataModule
from permsvar.graph.estimate import Estimate
from permsvar.models.named import make_module
from permsvar.models.options import PaperOptions
from permsvar.models.paper.module import SVARModule
from permsvar.problem import Problem
from permsvar.series.fingerprint import fingerprint
from permsvar.training.trainer import check_trainer, fit_key, train

#: Windows in a step of a loss that needs rows. A shorter series is trained in full batches.
ROWS_PER_STEP = 2048


def fit_paper(problem: Problem, options: PaperOptions) -> Estimate:
    """Train Λ, B0 and Bτ together, extract the hard order, and keep the weights above the threshold."""
    check_trainer(problem.runtime.trainer)
    module, data = make_module(SVARModule, options, problem.seed), ProblemDataModule.feeding(problem)
    threshold = module.options.threshold
    # The threshold plays no part in training, so a sweep over it trains once.
    settings = dict(module.hparams) | {"options": module.options.model_dump(exclude={"threshold"})}
    key = fingerprint(
        type(module), settings, data.validation, dict(problem.runtime.trainer), *vars(problem.constraints).values()
    )
    module, notes = problem.runtime.cached(
        ("paper", key, problem.series, *problem.lags.tolist()),
        lambda: (module, _train(module, data, "train", module.default_steps)),
    )
    return replace(module.estimate(problem, threshold), notes=notes)


def polish(problem: Problem, order: np.ndarray, weights: np.ndarray, steps: int, options: PaperOptions) -> np.ndarray:
    """Train on from a search's order and standardised (lag, effect, cause) weights. Return the extracted order."""
    cold = options.temperature_end
    # Noise and margin shrink with the temperature: the draws keep to the start, yet Adam can leave it in a few hundred
    # steps. With noise of scale 1 it would take thousands.
    changes = {"standardize": True, "start": "zero", "temperature_start": cold, "gumbel_noise": cold}
    module = SVARModule(len(order), len(problem.lags) - 1, options.model_copy(update=changes), problem.seed)
    with torch.no_grad():
        module.order.logits[np.arange(len(order)), np.array(order)] = cold * (math.log(len(order)) + 6)
    module.model.constrain(problem.constraints)
    module.model.set_weights(weights)
    _train(module, ProblemDataModule.feeding(problem), "polish", steps, exactly=True)
    return module.order.current()


def _train(
    module: SVARModule, data: ProblemDataModule, stage: str, steps: int, exactly: bool = False
) -> tuple[str, ...]:
    problem, options = data.problem, module.options
    if data.batches == "auto":
        data.batches, data.batch_size = "moments" if options.loss == "squared" else "draws", ROWS_PER_STEP
    module.adapt(data)
    start = [parameter.detach().numpy() for parameter in module.parameters()]
    sizes = {"n_vars": problem.series.n_vars, "max_lag": problem.max_lag}
    key = fit_key(problem, *start, sizes | {"options": options.model_dump(), "seed": module.seed})
    return train(module, data, problem.runtime, stage=stage, max_steps=steps, key=key, exactly=exactly)
