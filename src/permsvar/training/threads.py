"""One thread for small models."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch

from permsvar.core.threads import plain_blas

#: Up to this many variables, an operation is too short to share out.
SMALL = 100


@contextmanager
def threads_for(n_vars: int) -> Iterator[None]:
    """Keep a small fit to one thread. On a busy machine, waiting for the others makes it ten times slower."""
    if n_vars > SMALL:
        yield
        return
    before = torch.get_num_threads()
    try:
        torch.set_num_threads(1)
        with plain_blas():
            yield
    finally:
        torch.set_num_threads(before)
