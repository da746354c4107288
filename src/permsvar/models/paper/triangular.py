"""Products with triangular matrices that skip the zeros, and the paper's triangular mask built from them."""

from functools import cache
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor

#: Narrower panels skip more zeros, but BLAS runs slower on them.
PANEL_ROWS = 112
MAX_PANELS = 24
#: A right factor with more entries than this pays for a call of oneDNN.
LARGE = 100_000


def _suits_onednn(right: Tensor) -> bool:
    fits = right.numel() > LARGE and right.is_cpu and right.dtype == torch.float32
    return fits and bool(torch.backends.mkldnn.enabled) and hasattr(torch.ops.mkldnn, "_linear_pointwise")


def _times(left: Tensor, right: Tensor, out: Tensor | None = None) -> Tensor:
    """Return left @ right, with no gradient. On AMD's processors, oneDNN takes half as long for it as MKL does."""
    if not _suits_onednn(right):
        return torch.mm(left, right, out=out)
    right = right if right.T.is_contiguous() else right.contiguous()  # any other layout takes a slow path
    product = torch.ops.mkldnn._linear_pointwise(left, right.T, None, "none", [], "")
    return product if out is None else out.copy_(product)


@cache
def _panels(size: int) -> list[tuple[int, int]]:
    count = min(max(size // PANEL_ROWS, 1), MAX_PANELS)
    return list(pairwise(size * i // count for i in range(count + 1)))


def lower_times(lower: Tensor, other: Tensor) -> Tensor:
    """Return lower @ other for a lower-triangular matrix."""
    if len(panels := _panels(lower.shape[0])) == 1:
        return lower @ other
    other = other.contiguous() if _suits_onednn(other) else other
    result = torch.empty_like(other)
    for start, stop in panels:
        _times(lower[start:stop, :stop], other[:stop], result[start:stop])
    return result


def upper_times(upper: Tensor, other: Tensor) -> Tensor:
    """Return upper @ other for an upper-triangular matrix."""
    if len(panels := _panels(upper.shape[0])) == 1:
        return upper @ other
    other = other.contiguous() if _suits_onednn(other) else other
    result = torch.empty_like(other)
    for start, stop in panels:
        _times(upper[start:stop, start:], other[start:], result[start:stop])
    return result


def _below_diagonal(left: Tensor, right: Tensor) -> Tensor:
    """Return tril(left @ right.T, -1)."""
    if len(panels := _panels(left.shape[0])) == 1:
        return (left @ right.T).tril_(-1)
    result = left.new_zeros(left.shape)
    for start, stop in panels:
        result[start:stop, :stop] = _times(left[start:stop], right[:stop].T)
    return result.tril_(-1)


def triangular_mask(permutation: Tensor, weights: Tensor) -> Tensor:
    """Return Pᵀ tril(P B Pᵀ, -1) P for a soft or hard P indexed (position, variable)."""
    return _TriangularMask.apply(permutation, weights)


class _TriangularMask(torch.autograd.Function):
    """Half of the twelve products in the two passes have a triangular factor or result."""

    @staticmethod
    def forward(ctx: Any, p: Tensor, b: Tensor) -> Tensor:
        pb = _times(p, b)
        lower = _below_diagonal(pb, p)
        lower_p = lower_times(lower, p)
        ctx.save_for_backward(p, b, pb, lower, lower_p)
        return _times(p.T, lower_p)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, Tensor]:
        p, b, pb, lower, lower_p = ctx.saved_tensors
        d_lower_p = _times(p, gradient)
        d_lower = _below_diagonal(d_lower_p, p)
        d_pb = lower_times(d_lower, p)
        d_p = upper_times(lower.T, d_lower_p).add_(upper_times(d_lower.T, pb))
        return d_p.add_(_times(lower_p, gradient.T)).add_(_times(d_pb, b.T)), _times(p.T, d_pb)
