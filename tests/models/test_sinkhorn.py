import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from permsvar.models.paper.triangular import lower_times, triangular_mask, upper_times
from permsvar.models.sinkhorn import log_sinkhorn, sinkhorn


def draw(seed, *shape, dtype=torch.float64):
    return torch.randn(shape, generator=torch.Generator().manual_seed(seed), dtype=dtype)


def value_and_gradients(function, *inputs):
    inputs = [tensor.clone().requires_grad_() for tensor in inputs]
    result = function(*inputs)
    return result, *torch.autograd.grad((result * draw(9, *result.shape, dtype=result.dtype)).sum(), inputs)


@given(st.integers(0, 99), st.integers(1, 30), st.sampled_from([5.0, 1.0, 0.1, 0.01, 1e-4]), st.integers(1, 25))
def test_kernel_matches_the_log_domain_at_any_temperature(seed, d, temperature, iterations):
    scores = draw(seed, d, d) / temperature
    tuned = value_and_gradients(lambda x: sinkhorn(x, iterations), scores)
    plain = value_and_gradients(lambda x: log_sinkhorn(x, iterations), scores)
    torch.testing.assert_close(tuned, plain, atol=1e-9, rtol=1e-7)


@pytest.mark.parametrize("operator", [sinkhorn, log_sinkhorn])
def test_cold_float32_is_finite_with_unit_columns(operator):
    scores = draw(0, 40, 40, dtype=torch.float32) / 0.01
    scores[:, 3] -= 5000  # a column that no row wants
    soft, gradient = value_and_gradients(lambda x: operator(x, 20), scores)
    assert soft.dtype == gradient.dtype == torch.float32
    assert gradient.isfinite().all()
    torch.testing.assert_close(soft.sum(dim=0), torch.ones(40))


def test_many_iterations_give_a_doubly_stochastic_matrix():
    soft = sinkhorn(draw(1, 12, 12), 500)
    torch.testing.assert_close(torch.cat([soft.sum(dim=0), soft.sum(dim=1)]), torch.ones(24, dtype=torch.float64))


@pytest.mark.parametrize("d", [5, 341])
def test_mask_matches_autograd_with_one_panel_or_several(d):
    inputs = draw(0, d, d) / d**0.5, draw(1, d, d)
    plain = value_and_gradients(lambda p, b: p.T @ (p @ b @ p.T).tril(-1) @ p, *inputs)
    torch.testing.assert_close(value_and_gradients(triangular_mask, *inputs), plain)


def test_a_large_mask_in_float32_matches_float64():
    inputs = draw(0, 341, 341) / 341**0.5, draw(1, 341, 341)

    def with_gradients(p, b):
        masked = triangular_mask(p.requires_grad_(), b.requires_grad_())
        return masked, *torch.autograd.grad(masked.sin().sum(), (p, b))

    single = with_gradients(*(tensor.float() for tensor in inputs))
    torch.testing.assert_close(single, with_gradients(*inputs), check_dtype=False, atol=1e-3, rtol=1e-4)


@pytest.mark.parametrize(("columns", "dtype", "size"), [(7, torch.float64, 1), (450, torch.float32, 1 / 16)])
def test_triangular_products_take_either_memory_layout(columns, dtype, size):
    lower = draw(0, 250, 250, dtype=dtype).tril() * size
    for other in (draw(1, 250, columns, dtype=dtype), draw(1, columns, 250, dtype=dtype).T):
        torch.testing.assert_close(lower_times(lower, other), lower @ other)
        torch.testing.assert_close(upper_times(lower.T, other), lower.T @ other)
