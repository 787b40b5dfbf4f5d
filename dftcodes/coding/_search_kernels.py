"""Compiled best-first search over supports.

Each support that is visited is fitted exactly. From that one fit, every addition, removal and
swap of a position is priced, and the promising ones join a queue. The visited supports then
give both the answer and its rivals.
"""

import heapq
from typing import NamedTuple

import numpy as np

from .._arguments import Array, Mask
from .._jit import kernel
from . import _evidence_kernels as evidence
from ._evidence_kernels import Setting, complexity, misfit, noise_variance
from ._support_kernels import Dictionary, Factors, fit_support, load_block, survey
from ._verdict_kernels import Visited, choose, weakest_error, weigh_rivals

# The cost of each position too many or too few, when the path leads outside the allowed counts.
_DETOUR_COST = 6.0
_ADDITIONS = 4
_SWAPS = 2
_TINY = 1e-13

# (predicted cost, visited support it starts from, index to drop or -1, position to add or -1)
Move = tuple[float, int, int, int]


class Effort(NamedTuple):
    """How hard to search. Work is counted in multiplications."""

    work: float
    keep_starts: bool  # answer with one of the starting supports, and search only for rivals
    patience: int  # visits after the last improvement
    margin: float  # once the block is explained, skip moves that cost this much more than the best


@kernel
def _detour(setting: Setting, t: int) -> float:
    wanted = setting.count if setting.count >= 0 else min(t, setting.most)
    return _DETOUR_COST * abs(t - wanted)


@kernel
def _visit(
    dictionary: Dictionary, factors: Factors, visited: Visited, setting: Setting, node: int
) -> bool:
    """Fit and score the support in row `node`; False if it is old or degenerate."""
    support, t = visited.supports[node], visited.counts[node]
    key = 0
    for i in range(t):
        mixed = (support[i] + 1) * 0x2545F4914F6CDD1D
        key += (mixed ^ (mixed >> 29)) * 0x1B03738712FAD5C9 ^ (mixed >> 17)
    for earlier in range(node):
        if visited.keys[earlier] == key:
            return False
    energy = fit_support(dictionary, factors, support, t)
    least = evidence.LEAST_OVERRUN_VARIANCE if setting.noise_known else 1.0
    variance = noise_variance(setting, energy, t, least)
    overrun = misfit(setting, energy, t, variance) + complexity(setting, factors, t, variance)
    if setting.noise_known:
        cost = misfit(setting, energy, t, 1.0) + complexity(setting, factors, t, 1.0)
        cost += evidence.ERROR_COST * t
    else:
        cost = overrun + evidence.BLIND_ERROR_COST * t
    visited.keys[node], visited.energies[node] = key, energy
    visited.costs[node], visited.overrun_costs[node] = cost, overrun
    return bool(np.isfinite(cost))


@kernel
def _fit_cost(setting: Setting, energy: float, t: int) -> float:
    energy = max(energy, 0.0)
    variance = 1.0 if setting.noise_known else noise_variance(setting, energy, t, 1.0)
    return misfit(setting, energy, t, variance) + _detour(setting, t)


@kernel
def _position_cost(setting: Setting, t: int, visible: float) -> float:
    """About what the (t + 1)-th error costs, when it puts energy `visible` in the syndrome."""
    prior = evidence.ERROR_COST if setting.noise_known else evidence.BLIND_ERROR_COST
    value = setting.parts / 2 * (np.log(1 + visible) + 1)
    return float(prior + value + np.log((setting.positions - t) / (t + 1)))


@kernel
def _best_partner(factors: Factors, blocked: Array, drop: int, gains: Array) -> int:
    """Fill `gains` with the energy each atom would explain once `drop` is dropped."""
    n, parts = len(gains), len(factors.sizes)
    real, imaginary = factors.correlations[0], factors.correlations[parts - 1]
    row, leftovers = factors.loadings[max(drop, 0)], factors.leftovers
    if drop < 0:
        for j in range(n):
            energy = real[j] ** 2 + (parts - 1) * imaginary[j] ** 2
            gains[j] = energy / (abs(leftovers[j]) + _TINY) - blocked[j]
    else:
        freed = 1.0 / factors.variances[drop]
        first, second = factors.sizes[0, drop] * freed, factors.sizes[parts - 1, drop] * freed
        for j in range(n):
            energy = (real[j] + row[j] * first) ** 2
            energy += (parts - 1) * (imaginary[j] + row[j] * second) ** 2
            gains[j] = energy / (abs(leftovers[j]) + row[j] ** 2 * freed + _TINY) - blocked[j]
    return _largest(gains)


@kernel
def _largest(values: Array) -> int:
    best, largest = -1, -1.0
    for j in range(len(values)):
        if values[j] > largest:
            best, largest = j, values[j]
    return best


@kernel
def _queue_moves(
    dictionary: Dictionary,
    factors: Factors,
    visited: Visited,
    setting: Setting,
    node: int,
    scratch: Array,
    queue: list[Move],
) -> int:
    """Queue the moves from the support just fitted; return the best position to add, or -1."""
    support, t, energy = visited.supports[node], visited.counts[node], visited.energies[node]
    survey(dictionary, factors, support, t)
    blocked, gains = scratch[0], scratch[1]
    for i in range(t):
        blocked[support[i]] = np.inf
    base = visited.costs[node] + _detour(setting, t) - _fit_cost(setting, energy, t)
    if setting.noise_known:  # the same, without subtracting two huge numbers
        base = complexity(setting, factors, t, 1.0) + evidence.ERROR_COST * t
    typical = evidence.error_variance(factors, t)
    greedy = -1
    if t < min(len(support), setting.freedom - 1):
        greedy = position = _best_partner(factors, blocked, -1, gains)
        for _ in range(_ADDITIONS):
            if position < 0:
                break
            visible = max(gains[position], min(typical * factors.leftovers[position], 400.0))
            cost = _fit_cost(setting, energy - gains[position], t + 1)
            heapq.heappush(
                queue, (base + cost + _position_cost(setting, t, visible), node, -1, position)
            )
            gains[position] = -np.inf
            position = _largest(gains)
    for drop in range(t):
        lost = 0.0
        for part in range(setting.parts):
            lost += factors.sizes[part, drop] ** 2 / factors.variances[drop]
        saved = _position_cost(setting, t - 1, max(lost, typical / factors.variances[drop]))
        cost = _fit_cost(setting, energy + lost, t - 1)
        heapq.heappush(queue, (base + cost - saved, node, drop, -1))
        position = _best_partner(factors, blocked, drop, gains)
        for _ in range(_SWAPS):
            if position < 0:
                break
            cost = _fit_cost(setting, energy + lost - gains[position], t)
            heapq.heappush(queue, (base + cost, node, drop, position))
            gains[position] = -np.inf
            position = _largest(gains)
    for i in range(t):
        blocked[support[i]] = 0.0
    return greedy


@kernel
def _apply(visited: Visited, node: int, parent: int, drop: int, add: int) -> None:
    t = 0
    for i in range(visited.counts[parent]):
        if i != drop:
            visited.supports[node, t] = visited.supports[parent, i]
            t += 1
    if add >= 0:
        visited.supports[node, t] = add
        t += 1
    visited.counts[node] = t


@kernel
def _write_start(visited: Visited, node: int, start: Mask, erased: Mask) -> None:
    t = 0
    for j in range(len(start)):
        if start[j] and not erased[j] and t < visited.supports.shape[1]:
            visited.supports[node, t] = j
            t += 1
    visited.counts[node] = t


@kernel
def _search(
    dictionary: Dictionary,
    factors: Factors,
    visited: Visited,
    setting: Setting,
    effort: Effort,
    starts: Mask,
    erased: Mask,
    limits: Array,
    scratch: Array,
) -> tuple[int, int, bool]:
    """Return how many supports were visited, how many were starts, and whether it finished."""
    n, checks = dictionary.atoms.shape
    for j in range(n):
        scratch[0, j] = np.inf if erased[j] else 0.0
    queue = [(np.inf, 0, -1, -1)]
    nodes = start_nodes = next_start = stale = 0
    work, best, explained = 0.0, np.inf, False
    greedy, parent = -1, 0
    while nodes < len(visited.counts):
        starting = next_start < len(starts)
        diving = not starting and greedy >= 0
        if starting:
            _write_start(visited, nodes, starts[next_start], erased)
            next_start += 1
        elif effort.keep_starts and not explained:
            break
        elif diving:
            _apply(visited, nodes, parent, -1, greedy)
        elif (explained or not setting.noise_known) and queue[0][0] > best + effort.margin:
            return nodes, start_nodes, True
        elif work > effort.work or stale > effort.patience or len(queue) == 1:
            break
        else:
            _, origin, drop, add = heapq.heappop(queue)
            _apply(visited, nodes, origin, drop, add)
        if not _visit(dictionary, factors, visited, setting, nodes):
            greedy = -1 if diving else greedy
            continue
        t, cost = visited.counts[nodes], visited.costs[nodes]
        stale += 1
        if cost < best and _detour(setting, t) == 0:
            best, stale = cost, 0
            explained = visited.energies[nodes] <= limits[setting.freedom - t]
        addition = _queue_moves(dictionary, factors, visited, setting, nodes, scratch, queue)
        work += n * (checks + t * (t + 8)) + checks * t * t
        # The first start is empty; from it, add greedily until the syndrome is explained.
        if (nodes == 0 or diving) and not effort.keep_starts:
            unfinished = setting.count >= 0 or not explained
            greedy, parent = addition if t < setting.most and unfinished else -1, nodes
        nodes += 1
        start_nodes += starting
    return nodes, start_nodes, False


@kernel
def search_blocks(
    dictionary: Dictionary,
    factors: Factors,
    visited: Visited,
    atoms: Array,
    syndromes: Array,
    erased: Mask,
    most: Array,
    count_known: bool,
    noise_known: bool,
    starts: Mask,
    effort: Effort,
    limits: Array,
    errors: Mask,
    verdicts: Array,
) -> None:
    """Search each block; `verdicts` gets the rows that `_search.Findings` names."""
    blocks, parts, checks = syndromes.shape
    n = len(atoms)
    scratch = np.empty((2, n))
    for block in range(blocks):
        rank = load_block(dictionary, atoms, syndromes[block], erased[block])
        positions = 0
        for j in range(n):
            positions += not erased[block, j]
        count = most[block] if count_known else -1
        setting = Setting(parts, positions, checks - rank, most[block], count, noise_known)
        nodes, start_nodes, finished = _search(
            dictionary,
            factors,
            visited,
            setting,
            effort,
            starts[block],
            erased[block],
            limits,
            scratch,
        )
        answer, explained = choose(
            visited, setting, start_nodes if effort.keep_starts else nodes, limits
        )
        for i in range(visited.counts[answer]):
            errors[block, visited.supports[answer, i]] = True
        verdicts[0, block], verdicts[1, block] = explained, finished
        verdicts[5, block] = weakest_error(dictionary, factors, visited, answer)
        if explained and noise_known:
            weigh_rivals(
                dictionary, factors, visited, setting, rank, nodes, answer, verdicts, block
            )
