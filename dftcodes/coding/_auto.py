"""The default locator: a short search first, and a longer one only where doubt remains."""

import numpy as np

from .._arguments import Mask
from ._algebraic import by_erasure_count, smallest
from ._locate import Located, Problem
from ._search import Budget, search_whole_blocks

_QUICK = Budget(work=3e6, patience=12)
_THOROUGH = Budget(work=6e7, patience=300)


def search_auto(problem: Problem) -> Located:
    frame = problem.batch.plan.frame
    quick = search_whole_blocks(problem, None, _QUICK)
    located = quick.located(frame.n)
    rows = np.flatnonzero(~(quick.explained & quick.finished & (quick.overrun < 1e-6)))
    if len(rows):
        hard = problem.take(rows)
        starts = np.concatenate([quick.errors[rows, None], _subspace_starts(hard)], axis=1)
        located.replace(rows, search_whole_blocks(hard, starts, _THOROUGH).located(frame.n))
    return located


def _subspace_starts(problem: Problem) -> Mask:
    """MUSIC's supports for the likeliest counts. It separates neighbours, where greed fails."""
    starts = np.zeros((len(problem.parts), 3, problem.parts.shape[2]), bool)
    for rows, syndromes in by_erasure_count(problem):
        most = problem.batch.most[rows]
        values = syndromes.singular_values[:, : most.max() + 1]
        drops = values[:, :-1] / np.maximum(values[:, 1:], 1e-17 * values[:, :1] + 1e-300)
        at_gap = np.argmax(drops, axis=1) + 1
        above_noise = np.count_nonzero(values > syndromes.noise_edge[:, None], axis=1)
        for index, count in enumerate([at_gap, above_noise, above_noise + 2]):
            count = np.clip(count, 1, most)
            starts[rows, index] = smallest(syndromes.music(count), count, syndromes.erased)
    return starts
