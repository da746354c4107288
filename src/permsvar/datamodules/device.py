"""The products behind the moments, on a Trainer's accelerator."""

from collections.abc import Sequence

import numpy as np
import torch

from permsvar.core.runtime import Device

#: The kinds of device that multiply single-precision numbers at their full precision.
ACCELERATORS = ("cuda", "mps")


class TorchDevice(Device):
    """Multiplies on a torch device. The Trainer's own precision, autocast and TF32 play no part."""

    def __init__(self, device: torch.device) -> None:
        self.device = device

    def products(self, left: np.ndarray, right: np.ndarray, starts: Sequence[int]) -> np.ndarray:
        if self.device.type == "mps" and left.dtype == np.float64:  # which has no double precision
            return super().products(left, right, starts)
        first = torch.as_tensor(left, device=self.device)
        second = first if right is left else torch.as_tensor(right, device=self.device)
        before = torch.get_float32_matmul_precision()
        torch.set_float32_matmul_precision("highest")
        try:
            with torch.autocast(self.device.type, enabled=False):
                products = torch.stack([first.T @ second[start : start + len(first)] for start in starts])
        finally:
            torch.set_float32_matmul_precision(before)
        return products.cpu().numpy()


def device_for(device: torch.device) -> Device:
    """Return what computes the moments of a Trainer whose root device is this one."""
    return TorchDevice(device) if device.type in ACCELERATORS else Device()
