"""`method: smooth`: the order comes from gradient training."""

from dataclasses import replace

from permsvar.datamodules.feeding import ProblemDataModule
from permsvar.graph.estimate import Estimate
from permsvar.methods.settings import ModelOptions
from permsvar.models.named import make_module
from permsvar.models.smooth.module import SmoothSVARModule
from permsvar.problem import Problem
from permsvar.training.trainer import check_trainer, fit_key, train


def fit_smooth(problem: Problem, options: ModelOptions) -> Estimate:
    """Train the module on the problem's DataModule, and draw the graph that goes with its order."""
    check_trainer(problem.runtime.trainer)
    module, data = make_module(SmoothSVARModule, options, problem.seed), ProblemDataModule.feeding(problem)
    key = fit_key(problem, dict(module.hparams), data.validation)
    notes = train(module, data, problem.runtime, stage="train", max_steps=module.default_steps, key=key)
    estimate = module.estimate(problem)
    return replace(estimate, notes=(*notes, *estimate.notes))
