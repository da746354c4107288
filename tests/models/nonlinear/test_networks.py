import numpy as np
import pytest
import torch

from permsvar.core.errors import InputError
from permsvar.graph.mechanism import BASIS, FORMAT, Mechanism
from permsvar.models.nonlinear.networks import Networks
from permsvar.models.order import SoftOrder

INPUTS = np.array([[3, 4, -1], [0, 2, 5], [-1, -1, -1]])  # three variables at lags 0 and 1
NOISE = np.array([0.5, 0.01, 1.0])
UNITS = {"center": np.array([5.0, -1.0, 0.0]), "scale": np.array([2.0, 0.1, 1.0])}


@pytest.fixture
def model():
    rng, used = np.random.default_rng(0), INPUTS >= 0
    start = {
        "inputs": INPUTS,
        "middle": rng.normal(size=3),
        "width": rng.uniform(1, 2, 3),
        "quantiles": np.tile(np.linspace(-2, 2, 9), (3, 1)),
        "bias": rng.normal(size=3),
        "curves": rng.normal(size=(3, 3, BASIS)) * used[..., None],
        "products": np.triu(rng.normal(size=(3, 3, 3)), 1) * used[:, None],
    }
    model = Networks(start, NOISE, used, 4, SoftOrder(3))
    model.order.hard = np.array([0, 2, 1])
    for parameter in model.parameters():
        parameter.data.normal_(generator=model.order.generator)
    return model


@pytest.fixture
def z():
    return 3 * np.random.default_rng(1).standard_normal((50, 2, 3))


def test_numpy_mechanism_matches_the_trained_networks(model, z):
    windows = UNITS["center"] + UNITS["scale"] * z
    predicted = Mechanism(model.arrays(np.ones(3, bool)) | UNITS).predict(windows)
    residuals = model(torch.tensor(z, dtype=torch.float32)).detach().numpy().T * NOISE * UNITS["scale"]
    np.testing.assert_allclose(windows[:, 0] - predicted, residuals, atol=1e-4)


def test_only_parents_are_read_and_a_response_is_a_prediction(model, z):
    mechanism = Mechanism(model.arrays(np.ones(3, bool)) | UNITS)
    expected = mechanism.predict(z)[:, [2, 0]]
    z[:, 0] = z[:, 1, 2] = np.nan
    np.testing.assert_allclose(mechanism.predict(z, [2, 0]), expected)
    x, y = mechanism.response(cause=1, effect=0, lag=1)
    windows = np.tile(UNITS["center"], (len(x), 2, 1))
    windows[:, 1, 1] = x
    predicted = mechanism.predict(windows, [0])[:, 0]
    np.testing.assert_allclose(y, predicted - predicted.mean(), atol=1e-12)


def test_a_sharp_soft_order_closes_the_slots_of_later_variables(model, z):
    windows, gates = torch.tensor(z, dtype=torch.float32), torch.ones(3, 3)
    gates[1, 1] = 0.0  # variable 2 comes after variable 1
    expected = model(windows, gates)
    model.order.hard, model.order.logits.data = None, 100 * torch.eye(3)
    torch.testing.assert_close(model(windows), expected)


def test_newer_or_damaged_arrays_get_a_clear_message(model):
    with pytest.raises(InputError, match="newer permsvar"):
        Mechanism({"format": np.array(FORMAT + 1)})
    with pytest.raises(InputError, match="lacks center, scale"):
        Mechanism(model.arrays(np.ones(3, bool)))
