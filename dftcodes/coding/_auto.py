"""The default locator: a short search first, and a longer one only where doubt remains."""

import numpy as np

from .._arguments import Mask
from ._algebraic import by_erasure_count
from ._locate import Located, Problem
from ._search import SparseProblem
from ._windows import needs_windows, search_windows


def search_auto(problem: Problem) -> Located:
    frame = problem.batch.plan.frame
    if needs_windows(frame):
        return search_windows(problem)
    findings = SparseProblem.of(problem).search_in_stages(
        None, lambda rows: _subspace_starts(problem.take(rows))
    )
    return findings.located(frame.n)


def _subspace_starts(problem: Problem) -> Mask:
    batch = problem.batch
    starts = np.zeros((len(batch), 3, batch.plan.frame.n), bool)
    for rows, syndromes in by_erasure_count(problem):
        starts[rows] = syndromes.likely_supports(batch.most[rows], batch.counts is not None)
    return starts
