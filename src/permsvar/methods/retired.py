"""Keys that the manual no longer offers, as they do not help. Configs that set them still work."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from permsvar.graph.estimate import Estimate
from permsvar.methods.settings import ModelOptions
from permsvar.models.options import PaperOptions
from permsvar.problem import Problem
from permsvar.series.moments import column_statistics
from permsvar.series.series import Series
from permsvar.stats.bic import GaussianBICScore
from permsvar.stats.parents import unflatten
from permsvar.structure.candidates import build_space
from permsvar.structure.order import TIE
from permsvar.structure.search import parents_given
from permsvar.structure.structure import Structure

if TYPE_CHECKING:
    from permsvar.methods.nonlinear_training import NetworkTraining
    from permsvar.structure.nonlinear.features import Features

ORDER_STEPS = 2000


def favour_large_effects(estimate: Estimate, series: Series) -> Estimate:
    """`size_prior`: weigh each pair's score by its effect's share of all flow."""
    scores = estimate.scores
    means = np.pad(np.abs(column_statistics(series)[0]), (0, len(scores) - series.n_vars))
    shares = means / max(means.sum(), 1e-300)
    return replace(estimate, scores=(scores + 0.1 * scores.mean()) * shares[:, None])


def polish(problem: Problem, bic: GaussianBICScore, found: Structure, options: ModelOptions) -> Structure:
    """`polish_steps`: train the paper's model on from a search's result, and return the better-scoring of the two."""
    weights = unflatten(bic.weights(found.parents))
    order = polished_order(problem, found.order, weights, options.polish_steps, options)
    polished = parents_given(bic, build_space(bic, found.candidates), order)
    problem.runtime.observer.log({"polish/score": polished.score})
    return polished if polished.score < found.score - TIE * bic.penalty else found


def polished_order(
    problem: Problem, order: np.ndarray, weights: np.ndarray, steps: int, options: PaperOptions
) -> np.ndarray:
    """Train on from an order and standardised (lag, effect, cause) weights. Return the extracted order."""
    import torch

    from permsvar.datamodules.feeding import ProblemDataModule
    from permsvar.methods.paper import train_paper
    from permsvar.models import SVARModule

    cold = options.temperature_end
    # Noise and margin shrink with the temperature: the draws keep to the start, yet Adam can leave it in a few hundred
    # steps. With noise of scale 1 it would take thousands.
    changes = {"standardize": True, "start": "zero", "temperature_start": cold, "gumbel_noise": cold}
    module = SVARModule(len(order), len(problem.lags) - 1, options.model_copy(update=changes), problem.seed)
    with torch.no_grad():
        module.order.logits[np.arange(len(order)), np.array(order)] = cold * (math.log(len(order)) + 6)
    module.model.constrain(problem.constraints)
    module.model.set_weights(weights)
    train_paper(module, ProblemDataModule.feeding(problem), "polish", steps, exactly=True)
    return module.order.current()


def sinkhorn_order(training: "NetworkTraining", features: "Features") -> np.ndarray:
    """`order_from: sinkhorn`: return the order that Gumbel–Sinkhorn finds when it is trained with the networks."""
    from permsvar.callbacks.annealing import AnnealTemperature
    from permsvar.callbacks.permutation import ExtractOrder
    from permsvar.models.order import SoftOrder
    from permsvar.structure.nonlinear.packing import empty_model

    problem = training.problem
    options = training.options
    hot = options.temperature_start
    cold = options.temperature_end
    start = empty_model(features, [np.flatnonzero(row) for row in features.allowed])
    order = SoftOrder(features.d, problem.seed, hot, options.gumbel_noise, options.sinkhorn_iterations)
    order.required = problem.constraints.required_same_step
    order.rule = options.hard_order
    module = training.module(start, np.ones(features.d), start["inputs"] >= 0, order)
    training.train(module, "order", ORDER_STEPS, [AnnealTemperature(hot, cold), ExtractOrder()])
    return order.current()
