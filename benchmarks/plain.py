"""The paper's equations, row by row, in plain PyTorch: what the tuned model must match, and is timed against."""

import numpy as np
import torch
from scipy.optimize import linear_sum_assignment


def plain_sinkhorn(scores, iterations=20):
    for _ in range(iterations):
        scores = scores - torch.logsumexp(scores, dim=1, keepdim=True)
        scores = scores - torch.logsumexp(scores, dim=0, keepdim=True)
    return scores.exp()


def plain_loss(logits, instant, lagged, present, past, gumbel, temperature, penalty=0.001):
    """`present` is (n, d), `past` is (n, k * d) with lag 1 first, and `lagged` is (d, k * d)."""
    p = plain_sinkhorn((logits + gumbel) / temperature)
    masked = p.T @ torch.tril(p @ instant @ p.T, -1) @ p
    residuals = present - present @ masked.T - past @ lagged.T
    return residuals.square().mean() + penalty * (instant.abs().sum() + lagged.abs().sum())


class PlainFit:
    """The state of a fit to `values`, of shape (rows, d), with the settings of the authors' program."""

    def __init__(self, values, max_lag, seed=0):
        x = torch.tensor((values - values.mean(axis=0)) / values.std(axis=0), dtype=torch.float32)
        n, d = x.shape
        self.present = x[max_lag:]
        self.past = torch.cat([x[max_lag - lag : n - lag] for lag in range(1, max_lag + 1)], dim=1)
        self.generator = generator = torch.Generator().manual_seed(seed)
        logits, instant = (torch.randn(d, d, generator=generator) for _ in range(2))
        lagged = (2 * torch.rand(d, max_lag * d, generator=generator) - 1) / (max_lag * d) ** 0.5
        self.parameters = [tensor.clone().requires_grad_() for tensor in (logits, instant, lagged)]
        self.optimizer = torch.optim.Adam(self.parameters, lr=0.002)

    def step(self, temperature):
        uniform = torch.rand(self.parameters[0].shape, generator=self.generator).clamp(min=1e-20)
        self.optimizer.zero_grad()
        loss = plain_loss(*self.parameters, self.present, self.past, -(-uniform.log()).log(), temperature)
        loss.backward()
        self.optimizer.step()
        return loss.item()


def plain_fit(values, max_lag, seed=0, steps=6000, patience=200):
    """Run a whole fit. Return the (effect, cause) scores, of which those above 0.01 are edges, and the steps taken."""
    fit = PlainFit(values, max_lag, seed)
    lowest, best_step, best = np.inf, 0, None
    for step, temperature in enumerate(np.linspace(5.0, 0.1, steps)):
        loss = fit.step(temperature)
        if loss < lowest:
            lowest, best_step, best = loss, step, [tensor.detach().numpy().copy() for tensor in fit.parameters]
        elif step - best_step >= patience:
            break
    logits, instant, lagged = best
    position = np.argsort(linear_sum_assignment(logits, maximize=True)[1])
    weights = np.hstack([instant * (position[:, None] > position), lagged])
    scores = np.abs(weights).reshape(len(logits), max_lag + 1, -1).max(axis=1)
    np.fill_diagonal(scores, 0.0)
    return scores, step + 1
