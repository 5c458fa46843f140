"""Guards for what is shared by all threads of a process, since cases may run side by side."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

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
    from threadpoolctl import threadpool_limits

    with _LOCK, threadpool_limits(1):
        yield
