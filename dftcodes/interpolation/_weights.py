"""The weights of Theorem 2: samples of the erasure polynomial and of its derivative.

With the linear phase taken out, both are the one real sequence

    w[m] = product over missing e != m of 2 sin(pi (m - e) / n).

Its magnitude comes from a real convolution and its sign from counting, so no phase is ever
accumulated in floating point.
"""

import functools

import numpy as np
import scipy

from .._arguments import Array, Mask
from ._convolution import chords, transform_length

# Up to this length a matrix product, the paper's variant B, beats two FFTs.
_DIRECT_UP_TO = 64


def log_magnitudes(missing: Mask) -> Array:
    """Return log|w| at every position of masks (..., n), up to one constant a block."""
    n = missing.shape[-1]
    # Taking the mean out changes only the constant, and keeps the round-off small.
    indicator = missing - np.count_nonzero(missing, axis=-1, keepdims=True) / n
    if n <= _DIRECT_UP_TO:
        return np.asarray(indicator @ _log_chord_matrix(n))
    length = transform_length(n)
    spectrum = scipy.fft.rfft(indicator, length)
    spectrum *= _log_chord_spectrum(n)
    return np.asarray(scipy.fft.irfft(spectrum, length, overwrite_x=True)[..., :n])


def signs(missing: Mask) -> Array:
    """Return the sign of w: -1.0 where an odd number of later positions is missing."""
    from_here = np.logical_xor.accumulate(missing[..., ::-1], axis=-1)[..., ::-1]
    return np.asarray(1.0 - 2.0 * (from_here ^ missing))


def _log_chords(n: int) -> Array:
    """The real part of the paper's alpha."""
    return np.concatenate([[0.0], np.log(chords(n)[1:])])


@functools.lru_cache(maxsize=16)
def _log_chord_matrix(n: int) -> Array:
    positions = np.arange(n)
    return np.asarray(_log_chords(n)[np.abs(positions[:, None] - positions)])


@functools.lru_cache(maxsize=4)
def _log_chord_spectrum(n: int) -> Array:
    length = transform_length(n)
    kernel = np.zeros(length)
    kernel[:n] = _log_chords(n)
    kernel[length - n + 1 :] = kernel[1:n]
    return np.ascontiguousarray(scipy.fft.rfft(kernel).real)
