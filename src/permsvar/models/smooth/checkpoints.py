"""The candidates in a checkpoint of `smooth`, and the migration of one from release 0.2.0."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch

from permsvar.models.smooth.candidates import Candidates, snapped
from permsvar.models.smooth.sparse_svar import SparseSVAR
from permsvar.stats.parents import partners
from permsvar.stats.stepwise import BARRED, FREE, choose_parents


def candidates_of(tensors: Mapping[str, torch.Tensor]) -> Candidates:
    """Return stored candidates. Those of the first format have no link costs."""
    arrays = {name: tensor.cpu().numpy() for name, tensor in tensors.items()}
    return Candidates(**{"link_cost": np.zeros(arrays["column"].shape)} | arrays)


def migrate(checkpoint: dict[str, Any], model: SparseSVAR) -> None:
    """Rewrite a checkpoint of the first format, in place, so that it gives `model` the same weights and orders.

    Its parameters were whitened over all of an effect's candidates at once, with a ridge of 0.1. Adam's moments are
    kept: they are of the right size, and are forgotten within a hundred steps.
    """
    candidates = model.candidates
    state = checkpoint["state_dict"]
    used = candidates.role[:, 1:] != BARRED
    values, vectors = np.linalg.eigh(candidates.correlation[:, 1:, 1:] * used[:, None] * used[:, :, None])
    whitening = snapped((vectors / np.sqrt(values + 0.1)[:, None]) @ vectors.mT * used[:, None])
    stored = state["model.whitened"]
    weights = stored.cpu().double().numpy() @ whitening
    state["model.whitened"] = torch.tensor(weights @ np.linalg.pinv(model.basis)).to(stored)

    coefficients = np.concatenate([np.ones((*weights.shape[:2], 1)), -weights], axis=2)
    variances = ((coefficients @ candidates.correlation) * coefficients).sum(axis=2).clip(min=1e-10)
    state["model.noise"] = torch.tensor(np.sqrt(variances)).to(stored)
    state["model.losses"] = model.losses.clone()
    model.load_state_dict({name.removeprefix("model."): state[name] for name in state if name.startswith("model.")})
    best = np.argmin([round(_refitted_score(candidates, order), 3) for order in model.orders()])
    state["model.losses"][best] = 0.0


def _refitted_score(candidates: Candidates, order: np.ndarray) -> float:
    """Return the BIC of a hard order with its weights refitted, by which that format ranked its restarts."""
    d = len(order)
    position = np.argsort(order)
    sizes = float(candidates.n_windows), float(candidates.penalty)
    total = 0.0
    for v, (column, role) in enumerate(zip(candidates.column, candidates.role, strict=True)):
        listed = slice(1, 1 + (role != BARRED).sum())
        partner = np.arange(len(column))
        partner[listed] = 1 + partners(column[listed], d)
        later = (column < d) & (role == FREE) & (position[column % d] > position[v])
        role = np.where(later, np.int8(BARRED), role)
        total += choose_parents(candidates.correlation[v], 0, role, candidates.sign[v], partner, *sizes)[0]
    return total
