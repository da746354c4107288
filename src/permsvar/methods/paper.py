"""`method: paper`: the published method, trained on the moment matrix."""

from dataclasses import replace

from permsvar.datamodules.feeding import ProblemDataModule
from permsvar.graph.estimate import Estimate
from permsvar.models.named import make_module
from permsvar.models.options import PaperOptions
from permsvar.models.paper.module import SVARModule
from permsvar.problem import Problem
from permsvar.series.fingerprint import fingerprint
from permsvar.training.trainer import check_trainer, fit_key, train


def fit_paper(problem: Problem, options: PaperOptions, datamodule: ProblemDataModule | None = None) -> Estimate:
    """Train Λ, B0 and Bτ together, extract the hard order, and keep the weights above the threshold."""
    check_trainer(problem.runtime.trainer)
    module = make_module(SVARModule, options, problem.seed)
    data = ProblemDataModule.feeding(problem, datamodule)
    threshold = module.options.threshold
    # The threshold plays no part in training, so a sweep over it trains once.
    settings = dict(module.hparams) | {"options": module.options.model_dump(exclude={"threshold"})}
    key = fingerprint(
        type(module), settings, data.validation, dict(problem.runtime.trainer), *vars(problem.constraints).values()
    )
    module, notes = problem.runtime.cached(
        ("paper", key, problem.series, *problem.lags.tolist()),
        lambda: (module, train_paper(module, data, "train", module.default_steps)),
    )
    return replace(module.thresholded(problem, threshold), notes=notes)


def train_paper(
    module: SVARModule, data: ProblemDataModule, stage: str, steps: int, exactly: bool = False
) -> tuple[str, ...]:
    """Train on the moments, or on drawn windows if the loss needs rows. Return notes for the summary."""
    problem = data.problem
    options = module.options
    if data.batches == "auto":
        data.batches = "moments" if options.loss == "squared" else "draws"
    module.adapt(data)
    start = [parameter.detach().numpy() for parameter in module.parameters()]
    sizes = {"n_vars": problem.series.n_vars, "max_lag": problem.max_lag}
    key = fit_key(problem, *start, sizes | {"options": options.model_dump(), "seed": module.seed})
    return train(module, data, problem.runtime, stage=stage, max_steps=steps, key=key, exactly=exactly)
