"""Plain-array entry to the compiled search over supports."""

import functools
from dataclasses import dataclass

import numpy as np

from .._arguments import Array, Mask
from ..interpolation._frame import Frame
from ._locate import Located, Problem
from ._statistics import energy_limit

# How many positions past the limit a path may hold on its way to the answer.
_DETOUR = 2
_MOST_VISITS = 600


@dataclass(frozen=True)
class Budget:
    """Bounds on the search of one block."""

    work: float  # multiplications
    patience: int  # supports visited without an improvement
    keep_starts: bool = False  # answer with one of the starts; search only for rivals


@dataclass
class Findings:
    errors: Mask
    explained: Mask  # the residual is at the noise level
    finished: Mask  # and no likely rival is left unvisited
    overrun: Array  # the probability that there are too many errors
    rival_energy: Array  # the mean squared distance to the rivals' codewords
    excess_variance: Array  # the mean noise variance that rivals add

    def located(self, n: int) -> Located:
        rival_std = np.sqrt(self.rival_energy / n)
        return Located(self.errors, self.overrun > 0.5, rival_std, np.sqrt(self.excess_variance))


def search_supports(
    atoms: Array,
    syndromes: Array,
    erased: Mask,
    most: Array,
    starts: Mask | None,
    budget: Budget,
    *,
    count_known: bool,
    noise_known: bool,
) -> Findings:
    """Explain (blocks, parts, checks) syndromes by a few of (n, checks) atoms, with unit noise.

    The search starts from no errors, and from `starts`, (blocks, any number, n).
    """
    from ._search_kernels import Effort, search_blocks
    from ._support_kernels import Factors, allocate_dictionary
    from ._verdict_kernels import Visited

    (blocks, parts, checks), n = syndromes.shape, len(atoms)
    empty = np.zeros((blocks, 1, n), bool)
    starts = empty if starts is None else np.concatenate([empty, starts], axis=1)
    largest = min(int(most.max()) + _DETOUR, checks)
    errors, verdicts = np.zeros((blocks, n), bool), np.zeros((5, blocks))
    search_blocks(
        allocate_dictionary(atoms, parts, int(erased.sum(axis=1).max()), largest),
        Factors.allocate(n, checks, parts, largest),
        Visited.allocate(_MOST_VISITS + largest + starts.shape[1], largest),
        atoms,
        np.ascontiguousarray(syndromes),
        np.array(erased, order="C"),
        np.array(most, np.intp),
        count_known,
        noise_known,
        starts,
        Effort(float(budget.work), budget.keep_starts, budget.patience),
        energy_limit(np.arange(checks + 1), parts),
        errors,
        verdicts,
    )
    explained, finished, *doubts = verdicts
    return Findings(errors, explained > 0, finished > 0, *doubts)


def search_whole_blocks(problem: Problem, starts: Mask | None, budget: Budget) -> Findings:
    """`search_supports` with the code's own atoms."""
    batch, frame = problem.batch, problem.batch.plan.frame
    return search_supports(
        atoms_of(frame),
        frame.syndrome(problem.parts),
        batch.erased,
        batch.most,
        starts,
        budget,
        count_known=batch.counts is not None,
        noise_known=problem.noise_known,
    )


@functools.lru_cache(maxsize=2)
def atoms_of(frame: Frame) -> Array:
    """The syndrome of a unit error at each position, (n, n - k)."""
    return frame.syndrome_columns(np.arange(frame.n))
