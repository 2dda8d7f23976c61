"""Keeping linear algebra on small matrices to one thread."""

from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_thread_pools = cache(ThreadpoolController)


def one_blas_thread() -> Any:
    """A context for work on covariances, where NumPy's and SciPy's thread pools only get in each other's way."""
    return _thread_pools().limit(limits=1, user_api="blas")
