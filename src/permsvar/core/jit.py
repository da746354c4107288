"""Kernels that Numba compiles once that pays.

Compiling them takes a quarter of a minute after installing, and loading them most of a second each time. A small fit
is over sooner if Python runs them as they are.
"""

import threading
import time
from collections.abc import Callable
from functools import cached_property, update_wrapper
from typing import Any

import numpy as np

#: A process compiles its kernels once it has spent this long interpreting them.
PATIENCE_SECONDS = 2.0
#: With up to this many variables, a fit is over before the kernels could be loaded.
INTERPRETED_VARIABLES = 10


class _Clock(threading.local):
    depth = 0


class Kernel:
    """A function that is interpreted at first, and compiled from then on. Both give the same results."""

    patience = PATIENCE_SECONDS
    _clock = _Clock()

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        update_wrapper(self, function)

    @cached_property
    def machine_code(self) -> Any:
        from numba import njit

        # Not "nnan" or "ninf": a diverged run must stay visible as NaN.
        options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc"}}
        try:
            return njit(cache=True, **options)(self.function)
        except RuntimeError:  # a read-only install and no home, so nowhere to keep it
            return njit(**options)(self.function)

    @property
    def _numba_type_(self) -> Any:
        """Let one kernel call another."""
        from numba import typeof

        return typeof(self.machine_code)

    def __call__(self, *arguments: Any) -> Any:
        if Kernel.patience <= 0:
            return self.machine_code(*arguments)
        if self._clock.depth:
            return self.function(*arguments)
        start, self._clock.depth = time.thread_time(), 1
        try:
            with np.errstate(all="ignore"):
                return self.function(*arguments)
        finally:
            self._clock.depth = 0
            Kernel.patience -= time.thread_time() - start


def compiled(function: Callable[..., Any]) -> Any:
    return Kernel(function)


def stop_interpreting() -> None:
    """Say that the work ahead is too large to interpret."""
    Kernel.patience = 0.0


def expect_variables(count: int) -> None:
    """Say how wide the fit ahead is."""
    if count > INTERPRETED_VARIABLES:
        stop_interpreting()


def is_interpreting() -> bool:
    return Kernel.patience > 0
