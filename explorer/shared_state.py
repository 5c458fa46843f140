"""Guards for what is shared by all threads of a process, since cases may run side by side."""

import functools
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

_LOCK = threading.RLock()


@contextmanager
def global_generator(seed: int) -> Iterator[None]:
    """For a library that draws from NumPy's global generator. The user's state comes back after.

    Other cases wait meanwhile, so the model must not be called inside.
    """
    with _LOCK:
        state = np.random.get_state()  # noqa: NPY002
        np.random.seed(np.random.SeedSequence(seed).generate_state(1))  # noqa: NPY002
        try:
            yield
        finally:
            np.random.set_state(state)  # noqa: NPY002


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """For a large matrix product, whose last digits would depend on the number of threads."""
    with _LOCK, _thread_pools().limit(limits=1):
        yield


@functools.cache
def _thread_pools() -> Any:
    """Finding the loaded libraries takes 10 ms, so it is done once, with SciPy's BLAS loaded."""
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
