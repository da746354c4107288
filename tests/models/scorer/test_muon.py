import pytest
import torch

from permsvar.models.scorer.muon import Muon

SHAPES = [(6, 20), (6, 20), (20, 6), (8, 8), (1, 5), (1, 1)]


def moved_by(optimiser_of):
    generator = torch.Generator().manual_seed(0)
    starts = [torch.randn(shape, generator=generator) for shape in SHAPES]
    matrices = [start.clone().requires_grad_() for start in starts]
    optimiser = optimiser_of(matrices)
    for _ in range(4):
        for size, matrix in enumerate(matrices):
            matrix.grad = torch.randn(matrix.shape, generator=generator) * 10.0**-size
        optimiser.step()
    return [matrix.detach() - start for matrix, start in zip(matrices, starts, strict=True)]


@pytest.mark.skipif(not hasattr(torch.optim, "Muon"), reason="this PyTorch has no Muon to compare with")
def test_muon_moves_as_pytorchs_does_but_for_its_rounding():
    ours = moved_by(lambda matrices: Muon(matrices, 0.1, weight_decay=0.3))
    theirs = moved_by(lambda matrices: torch.optim.Muon(matrices, 0.1, 0.3, adjust_lr_fn="match_rms_adamw"))
    for one, other in zip(ours, theirs, strict=True):
        assert (one - other).norm() < 0.04 * other.norm()


def test_a_matrix_with_a_zero_gradient_or_none_stays():
    still, unused = torch.ones(2, 3, requires_grad=True), torch.ones(2, 3, requires_grad=True)
    Muon([still, unused], 0.1, weight_decay=0.0).step(lambda: (0 * still).sum().backward())
    assert still.grad is not None
    assert still.eq(1).all()
    assert unused.eq(1).all()
