import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from permsvar.models.smooth import determinant


@settings(max_examples=30)
@given(st.sampled_from([60, 30, 2]), st.sampled_from([0.03, 0.08, 0, 0.5]), st.integers(0, 999))
def test_elimination_gives_the_dense_determinant_and_its_gradient(d, density, seed):
    rng = np.random.default_rng(seed)
    links = rng.random((d, d)) < density
    effects, causes = np.nonzero((links | links.T & (rng.random((d, d)) < 0.7)) & ~np.eye(d, dtype=bool))
    weights = torch.tensor(rng.normal(0, 0.4, (len(effects), 3)), requires_grad=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(determinant, "DENSE", 4)
        found = determinant.LogDeterminant(d, effects, causes)(weights)
    dense = torch.eye(d, dtype=torch.float64).repeat(3, 1, 1)
    dense[:, effects, causes] = -weights.T
    expected = torch.linalg.slogdet(dense)[1]
    torch.testing.assert_close(found, expected)
    torch.testing.assert_close(*(torch.autograd.grad(value.sum(), weights)[0] for value in (found, expected)))


def test_little_of_a_long_chain_is_left_to_factorise():
    assert determinant.LogDeterminant(2000, np.arange(1, 2000), np.arange(1999)).n_left <= determinant.DENSE


class OnApple(torch.Tensor):
    """Stands in for a tensor on Apple's GPU, which lacks the determinant's gradient."""

    device = torch.device("mps")

    def cpu(self):
        return self.as_subclass(torch.Tensor)

    @classmethod
    def __torch_function__(cls, function, types, arguments=(), keywords=None):
        assert function is not torch.linalg.slogdet
        return super().__torch_function__(function, types, arguments, keywords)


def test_on_apples_gpu_the_determinant_is_taken_on_the_host():
    matrix = torch.tensor([[[2.0, 1.0], [0.5, 3.0]]], requires_grad=True)
    determinant._log_determinants(matrix.as_subclass(OnApple)).sum().backward()
    torch.testing.assert_close(matrix.grad, matrix.detach().inverse().mT)
