"""The tables of the compiled convolution, in the order of its tree."""

import functools
from typing import NamedTuple

import numpy as np
import scipy

from .._arguments import Array
from ._spectra import Sequence, spectrum

# The shortest transform. A cyclic one ends at this length, in a matrix product.
TAIL = 32


class Tables(NamedTuple):
    """One convolution of blocks of n."""

    length: int  # of the transform: n, or else the power of two that holds a linear convolution
    roots: Array  # of each node: the real parts, then the imaginary parts
    gains: Array  # the spectrum at each node's first child, then at its second
    imaginary: bool  # whether the gains lack a factor i
    tail: Array  # (TAIL, TAIL) for a cyclic transform, empty for a negacyclic one

    def scratch(self, areas: int) -> Array:
        """Room for this many transforms, and for aligning them."""
        return np.empty(areas * self.length + 8)


@functools.lru_cache(maxsize=6)
def tables(sequence: Sequence, n: int) -> Tables:
    """Return the tables for convolving blocks of n with `sequence`."""
    length = n if n >= TAIL and n & (n - 1) == 0 else max(1 << (2 * n - 2).bit_length(), TAIL)
    cyclic = length == n and sequence.is_periodic(n)
    nodes = length // 4 if cyclic else length // 2
    # The children of a node are its values at +-root, which are bins of minus those angles.
    first = nodes // 2 if not cyclic else 0
    cycles = -length * _root_turns(nodes)[first:]
    cycles = np.concatenate([cycles, cycles + length / 2])
    gains = np.zeros((2, nodes))
    gains[:, first:] = spectrum(sequence, n, length, cycles).reshape(2, -1) * (2 / length)
    tail = _tail(sequence, n) if cyclic else np.empty((0, TAIL))
    return Tables(length, _roots(nodes), gains.ravel(), sequence.is_odd, tail)


def _root_turns(nodes: int) -> Array:
    """Return the angle of each node's root, in turns. These fractions are exact."""
    turns = np.zeros(nodes)
    turns[1], level = 1 / 8, 1
    while level < nodes // 2:
        turns[2 * level : 4 * level : 2] = turns[level : 2 * level] / 2
        turns[2 * level + 1 : 4 * level : 2] = turns[2 * level : 4 * level : 2] + 1 / 4
        level *= 2
    return turns


@functools.lru_cache(maxsize=4)
def _roots(nodes: int) -> Array:
    # A second child's root is i times the first's. Sines of acute angles are the most accurate.
    acute = _root_turns(nodes)[::2]
    cosines, sines = np.sin(2 * np.pi * (1 / 4 - acute)), np.sin(2 * np.pi * acute)
    roots = np.empty((2, nodes))
    roots[:, ::2], roots[:, 1::2] = (cosines, sines), (-sines, cosines)
    roots[:, 1] = np.sqrt(0.5)
    return roots.ravel()


def _tail(sequence: Sequence, n: int) -> Array:
    response = spectrum(sequence, n, n, np.arange(TAIL // 2 + 1) * (n / TAIL))
    taps = scipy.fft.irfft(response * (1j if sequence.is_odd else 1)) * (TAIL / n)
    return np.asarray(taps[np.arange(TAIL) - np.arange(TAIL)[:, None]])
