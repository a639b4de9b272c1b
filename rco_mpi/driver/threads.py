"""One BLAS thread a rank: ranks must not fight for cores, and the matrices here are small."""

from __future__ import annotations

import os
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any


def capped_threads() -> AbstractContextManager[Any]:
    """Whoever sets OMP_NUM_THREADS or OPENBLAS_NUM_THREADS has chosen, and is left alone."""
    if os.environ.get("OMP_NUM_THREADS") or os.environ.get("OPENBLAS_NUM_THREADS"):
        return nullcontext()
    limit: AbstractContextManager[Any] = _controller().limit(limits=1)
    return limit


@cache
def _controller() -> Any:
    """Finding the libraries takes longer than a small solve, so it is done once."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
