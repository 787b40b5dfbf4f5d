"""The missing samples of tapered frames, weighted by each frame's own spectrum.

A hard band limit asks that the spectrum X of a frame vanish outside the band. Here the missing
samples minimise sum(|X|^2 / S) instead, where S is the frame's smoothed spectrum. That is the
Wiener estimate for a signal of spectrum S, and becomes the band limit where S is zero. S is
estimated from the last answer, starting from straight lines.
"""

import dataclasses

import numpy as np
import scipy

from .._arguments import Array, Mask

_FLOOR = 1e-12  # of S, relative to its peak: it bounds the condition number of every solve
_NARROW_BINS = 3
_WIDE_BINS = 41
_FEWEST_ROUNDS = 3  # on noisy signals, further rounds fit S to the errors of the last answer
_MOST_ROUNDS = 12
_PROGRESS = 2.0  # another round is worth its cost while the predicted error falls by this factor


@dataclasses.dataclass(frozen=True)
class Restored:
    """Frames with every sample set, and each sample's predicted share of error in the variance."""

    values: Array
    doubt: Array


def taper(size: int) -> Array:
    return np.sin(np.pi * (np.arange(size) + 0.5) / size)


def restore_frames(frames: Array, band: float | None, judged: Mask) -> Restored:
    """Fill the NaN of (count, size) frames. `doubt` is zero outside the `judged` frames."""
    unknown = np.isnan(frames)
    window = taper(frames.shape[1])
    trend = _trend(frames, unknown, window)
    residual = _join_with_lines(frames - trend, unknown)
    scale = np.abs(residual).max(axis=1, keepdims=True)
    scale[scale < np.finfo(float).tiny] = 0.0
    tapered = residual * (window / np.where(scale > 0, scale, np.inf))
    spectra = _iterate(tapered, unknown, band, np.flatnonzero(scale))
    values = tapered / window * scale + trend
    doubt = np.zeros(frames.shape)
    for row in np.flatnonzero(judged & (scale[:, 0] > 0)):
        detail = np.var(values[row] - trend[row])
        share = detail / max(detail + np.var(trend[row]), np.finfo(float).tiny)
        doubt[row, unknown[row]] = share * _error_share(spectra[row], unknown[row])
    return Restored(values, doubt)


def _trend(frames: Array, unknown: Mask, window: Array) -> Array:
    """A straight line through each frame's known samples, level where they are bunched."""
    time = np.linspace(-0.5, 0.5, frames.shape[1])
    weight = np.where(unknown, 0.0, window**2)
    weight /= weight.sum(axis=1, keepdims=True)
    # Working from one known sample keeps a constant exact.
    origin = np.take_along_axis(frames, weight.argmax(axis=1)[:, None], axis=1)
    weighted = np.where(unknown, 0.0, frames - origin) * weight
    offset = time - (weight * time).sum(axis=1, keepdims=True)
    spread = np.maximum((weight * offset**2).sum(axis=1, keepdims=True), 1e-3)
    slope = (weighted * offset).sum(axis=1, keepdims=True) / spread
    line: Array = origin + weighted.sum(axis=1, keepdims=True) + slope * offset
    return line


def _join_with_lines(frames: Array, unknown: Mask) -> Array:
    for frame, gaps in zip(frames, unknown, strict=True):
        known = np.flatnonzero(~gaps)
        frame[gaps] = np.interp(np.flatnonzero(gaps), known, frame[known])
    return frames


def _iterate(tapered: Array, unknown: Mask, band: float | None, active: Array) -> Array:
    """Improve the `active` frames in place, and return the spectrum that each one last used."""
    count, size = tapered.shape
    real = tapered.dtype.kind == "f"
    forward = scipy.fft.rfft if real else scipy.fft.fft
    inverse = scipy.fft.irfft if real else scipy.fft.ifft
    spectra = np.ones((count, size // 2 + 1 if real else size))
    precision = np.zeros(count)
    for done in range(_MOST_ROUNDS):
        if not active.size:
            break
        transform = forward(tapered[active])
        spectrum = _smooth_spectrum(transform.real**2 + transform.imag**2, size, band)
        weights = 1 / spectrum
        before, precision[active] = precision[active], weights.mean(axis=1)
        if done >= _FEWEST_ROUNDS:
            going = precision[active] > _PROGRESS * before
            active, transform, weights = active[going], transform[going], weights[going]
        spectra[active] = 1 / weights
        kernels, gradients = inverse(weights, size), inverse(transform * weights, size)
        for row, kernel, gradient in zip(active, kernels, gradients, strict=True):
            positions = np.flatnonzero(unknown[row])
            tapered[row, positions] -= _solve(_factor(kernel, positions), gradient[positions])
    return spectra


def _smooth_spectrum(power: Array, size: int, band: float | None) -> Array:
    """Average over many bins where the spectrum is noise-like, and over few around its peaks."""
    edges = "wrap" if power.shape[1] == size else "mirror"
    wide_bins = min(_WIDE_BINS, size // 16 * 2 + 1)
    power = power + _FLOOR * power.max(axis=1, keepdims=True) + 1e-100
    if band is not None:
        _flatten_outside(power, size, band)
    narrow = _average(power, _NARROW_BINS, edges)
    contrast = np.log(_average(power, wide_bins, edges) / narrow)
    roughness = _average(contrast**2, wide_bins, edges)
    smooth: Array = narrow * np.exp(contrast / (1 + roughness))
    return smooth


def _flatten_outside(power: Array, size: int, band: float) -> None:
    """Treat all that lies outside the band, past the taper's main lobe, as white noise."""
    bins = np.arange(power.shape[1])
    outside = np.minimum(bins, size - bins) > band * size / 2 + 2
    if outside.any():
        power[:, outside] = power[:, outside].mean(axis=1, keepdims=True)


def _average(rows: Array, bins: int, edges: str) -> Array:
    # A direct sum: a running one would bury the spectrum's floor in the round-off of its peaks.
    weights = np.hanning(bins + 2)[1:-1]
    averaged: Array = scipy.ndimage.correlate1d(rows, weights / weights.sum(), mode=edges)  # type: ignore[call-overload]
    return averaged


def _factor(kernel: Array, positions: Array) -> Array:
    """The lower Cholesky factor of the circulant matrix of `kernel`, among `positions`."""
    transposed = kernel.take(positions - positions[:, None])
    return np.linalg.cholesky(transposed.T)  # unlike SciPy's, it lets other threads run


def _solve(factor: Array, right: Array) -> Array:
    (potrs,) = scipy.linalg.get_lapack_funcs(("potrs",), (factor,))
    # The transpose is the conjugate's upper factor, already in the order that LAPACK wants.
    solution: Array = potrs(factor.T, right.conj())[0].conj()
    return solution


def _error_share(spectrum: Array, unknown: Mask) -> Array:
    """The variance of each unknown sample's error, as a share of the signal's."""
    size = unknown.size
    inverse = scipy.fft.ifft if spectrum.size == size else scipy.fft.irfft
    factor = _factor(inverse(1 / spectrum, size), np.flatnonzero(unknown))
    (trtri,) = scipy.linalg.get_lapack_funcs(("trtri",), (factor,))
    share: Array = (np.abs(trtri(factor.T)[0]) ** 2).sum(axis=1) / spectrum.mean()
    return share
