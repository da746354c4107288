"""The banded posterior of the factors against the dense one."""

import numpy as np

from permsvar.preprocessing.factor_model import PRIOR_PRECISION, FactorModel


def test_a_draw_is_that_of_the_dense_posterior():
    rng = np.random.default_rng(0)
    n_rows, d, k, n_lags = 12, 3, 2, 3
    filters = rng.normal(size=(d + k, n_lags, d + k))
    measured = rng.normal(size=(n_rows, d))
    weights = rng.uniform(0.5, 2, n_rows)
    model = FactorModel(filters[..., :d], filters[..., d:])
    drawn = model.draw(measured @ model.cross_precision(), [(0, n_rows)], weights, np.random.default_rng(1))

    # All windows' weighted innovations, as one linear map of all values.
    operator = np.zeros((n_rows, d + k, n_rows, d + k))
    for row in range(n_lags - 1, n_rows):
        for lag in range(n_lags):
            operator[row, :, row - lag] = np.sqrt(weights[row]) * filters[:, lag]
    of_measured = operator[..., :d].reshape(-1, n_rows * d)
    of_factors = operator[..., d:].reshape(-1, n_rows * k)
    precision = of_factors.T @ of_factors + PRIOR_PRECISION * np.eye(n_rows * k)
    mean = -np.linalg.solve(precision, of_factors.T @ of_measured @ measured.ravel())
    noise = np.linalg.solve(np.linalg.cholesky(precision).T, np.random.default_rng(1).standard_normal(n_rows * k))
    np.testing.assert_allclose(drawn.ravel(), mean + noise)
