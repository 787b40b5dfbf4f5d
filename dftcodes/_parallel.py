"""Running a batch in pieces, on one thread or several."""

import contextvars
import functools
import os
from collections.abc import Callable
from typing import Any

import numpy as np

from ._arguments import Array, as_integer

# Samples in a piece that stays in the L2 cache together with its temporaries.
PIECE_SAMPLES = 1 << 15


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
        # Each piece inherits the caller's `np.errstate`.
        contexts = [contextvars.copy_context() for _ in slices]
        list(pool.map(lambda context, rows: context.run(task, rows), contexts, slices))


def map_blocks(
    function: Callable[[Array], Array], blocks: Array, width: int, workers: int
) -> Array:
    """Apply a map from (rows, length) to (rows, width) to (..., length), keeping the dtype."""
    flat = blocks.reshape(-1, blocks.shape[-1])
    out = np.empty((len(flat), width), blocks.dtype)

    def task(rows: slice) -> None:
        out[rows] = function(flat[rows])

    run_pieces(task, len(flat), PIECE_SAMPLES // max(flat.shape[1], width), workers)
    return out.reshape(*blocks.shape[:-1], width)


@functools.cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
