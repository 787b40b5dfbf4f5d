"""Running a batch in pieces, on one thread or several."""

import functools
import os
from collections.abc import Callable
from typing import Any

from ._arguments import as_integer


def count_workers(workers: int | None) -> int:
    """Read `workers` as `scipy.fft` does: None is one thread, -1 is every core."""
    if workers is None:
        return 1
    cores = os.cpu_count() or 1
    count = as_integer("workers", workers, low=-cores)
    if count == 0:
        raise ValueError("workers must not be 0: use 1 for one thread or -1 for every core")
    return count if count > 0 else cores + 1 + count


def run_pieces(task: Callable[[slice], None], total: int, piece: int, workers: int) -> None:
    """Call `task` on consecutive slices of range(total), each at most `piece` long.

    The slices do not depend on `workers`, so neither does the result.
    """
    piece = max(piece, 1)
    slices = [slice(start, min(start + piece, total)) for start in range(0, total, piece)]
    if workers == 1 or len(slices) <= 1:
        for rows in slices:
            task(rows)
        return
    from concurrent.futures import ThreadPoolExecutor

    # BLAS's own threads would compete with ours for the same cores.
    with _thread_pools().limit(limits=1, user_api="blas"), ThreadPoolExecutor(workers) as pool:
        list(pool.map(task, slices))


@functools.cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
