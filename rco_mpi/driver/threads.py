"""One BLAS thread a rank: ranks must not fight for cores, and the matrices here are small."""

from __future__ import annotations

import os
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any


def chosen_by_user() -> bool:
    return bool(os.environ.get("OMP_NUM_THREADS") or os.environ.get("OPENBLAS_NUM_THREADS"))


def capped_threads() -> AbstractContextManager[Any]:
    if chosen_by_user():
        return nullcontext()
    limit: AbstractContextManager[Any] = _controller().limit(limits=1)
    return limit


@cache
def _controller() -> Any:
    """Finding the libraries takes longer than a small solve, so it is done once."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
