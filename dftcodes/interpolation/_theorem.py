"""Theorem 1: weight the known samples, differentiate by FFT, and weight again.

A real block with an even number of known samples has one more than its odd band needs. That
one parity check, sum of (-1)**j w[j] s[j] = 0, is met first, by the smallest change to the
samples, so the answer is the least-squares fit at no extra transform.
"""

import functools
import math

import numpy as np

from .._arguments import Array, Mask
from .._parallel import run_pieces
from ._convolution import convolve, is_worth_compiling, kernel_input
from ._spectra import Sequence
from ._tables import scratch, tables
from ._weights import weigh

_PIECE_SAMPLES = 1 << 17


class Theorem:
    """Interpolation at the widest band that `known` samples a block determine.

    `missing` is (1, n) for one pattern, or (blocks, n). `first_bin` is None for real blocks.
    With `keep`, weights are computed here, once; without, a piece at a time while in cache.
    """

    def __init__(self, missing: Mask, known: int, first_bin: int | None, *, keep: bool) -> None:
        self._missing = np.ascontiguousarray(missing)
        self._weights = weigh(self._missing) if keep or len(missing) == 1 else None
        self._spare = first_bin is None and known % 2 == 0
        self._sequence = Sequence.COTANGENT if self._spare else Sequence.COSECANT
        n = missing.shape[-1]
        self._carrier = (
            None if first_bin is None else carrier(n, (2 * first_bin + known - 1) % (2 * n))
        )

    def __call__(self, samples: Array, workers: int) -> tuple[Array, Array]:
        """Return the full blocks, and each one's amplification of round-off.

        That is NaN for a block that overflowed, or has a known sample that is not finite.
        """
        full = np.empty(samples.shape, samples.dtype)
        amplification = np.empty(len(samples))
        method = self._fill_compiled if is_worth_compiling(samples) else self._fill_by_fft

        def fill(rows: slice) -> None:
            patterns = slice(None) if len(self._missing) == 1 else rows
            missing = self._missing[patterns]
            if self._weights is None:
                weights, amplification[rows] = weigh(missing)
            else:
                weights, amplification[rows] = (part[patterns] for part in self._weights)
            finite = method(samples[rows], missing, weights, full[rows])
            amplification[rows][~finite] = np.nan

        run_pieces(fill, len(samples), _PIECE_SAMPLES // samples.shape[-1], workers)
        return full, amplification

    def _fill_compiled(self, samples: Array, missing: Mask, weights: Array, full: Array) -> Mask:
        from ._theorem_kernels import fill_complex, fill_real

        double = np.result_type(samples, float)
        out = full if full.dtype == double else np.empty(full.shape, double)
        inputs = (
            kernel_input(samples, double),
            kernel_input(missing.view(np.uint8), np.uint8),
            weights,
        )
        plan, finite = tables(self._sequence, samples.shape[-1]), np.empty(len(samples), bool)
        if self._carrier is None:
            fill_real(*inputs, self._spare, out, finite, scratch(plan, 1), plan)
        else:
            fill_complex(*inputs, self._carrier, out, finite, scratch(plan, 2), plan)
        if out is not full:
            with np.errstate(all="ignore"):
                full[...] = out
            finite &= np.isfinite(full).all(axis=-1)
        return finite

    def _fill_by_fft(self, samples: Array, missing: Mask, weights: Array, full: Array) -> Mask:
        with np.errstate(all="ignore"):
            if self._carrier is not None:
                weights = weights * np.where(missing, self._carrier, self._carrier.conj())
            weighted = np.where(missing, 0, samples) * weights
            if self._spare:
                weighted -= _parity_correction(weighted, np.where(missing, 0, weights))
            estimate = convolve(weighted, self._sequence) * weights
            full[...] = np.where(missing, estimate, samples)
        return np.asarray(np.isfinite(full).all(axis=-1))


def _parity_correction(weighted: Array, weights: Array) -> Array:
    alternating = np.resize([1.0, -1.0], weighted.shape[-1])
    excess = weighted @ alternating / np.vecdot(weights, weights)
    return np.asarray(excess[:, None] * (weights * weights * alternating))


@functools.lru_cache(maxsize=4)
def carrier(n: int, half_bins: int) -> Array:
    """Return exp(i pi half_bins m / n) for m = 0 ... n-1, the phase reduced in integers."""
    step = math.isqrt(n) + 1
    positions = np.arange(step) * np.array([[step], [1]])
    coarse, fine = np.exp(1j * np.pi / n * ((positions * half_bins + n) % (2 * n) - n))
    return np.asarray(np.outer(coarse, fine).ravel()[:n])
