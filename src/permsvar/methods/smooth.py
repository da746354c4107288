"""`method: smooth`: gradient training minimises the loss under the links' prior."""

from dataclasses import replace

from permsvar.datamodules.feeding import ProblemDataModule
from permsvar.links.options import SEARCH_RESTARTS
from permsvar.links.prior import LinkPrior
from permsvar.methods.settings import ModelOptions
from permsvar.models.named import make_module
from permsvar.models.smooth import SmoothSVARModule
from permsvar.problem import Problem
from permsvar.structure.structure import Structure
from permsvar.training.trainer import check_trainer, fit_key, train


class Training:
    """The fit of `smooth`. A module of the user's may bring options of its own, and time may be held out."""

    search_restarts = SEARCH_RESTARTS

    def __init__(self, problem: Problem, options: ModelOptions, datamodule: ProblemDataModule | None = None) -> None:
        check_trainer(problem.runtime.trainer)
        self.module = make_module(SmoothSVARModule, options, problem.seed)
        self.data = ProblemDataModule.feeding(problem, datamodule)
        self.problem = self.data.training_problem
        self.options = self.module.options

    def fit(self, prior: LinkPrior) -> Structure:
        """Train the module, and return its hard order and the edges that survive."""
        module = self.module
        problem = self.data.problem
        module.link_prior = prior
        key = fit_key(problem, module.identity(), self.data.validation)
        notes = train(module, self.data, problem.runtime, stage="train", max_steps=module.default_steps, key=key)
        return replace(module.structure(prior), notes=notes)
