"""The differentiation step of Theorem 1, as a convolution with a real kernel.

Multiplying bin f by i*f, for f = -(n-1)/2 ... (n-1)/2, is the convolution with
(-1)**d / (2 sin(pi d / n)). It is cyclic for odd n and negacyclic for even n.
"""

import functools

import numpy as np
import scipy

from .._arguments import Array

# Up to this length a matrix product beats two FFTs.
_DIRECT_UP_TO = 64


def cosecant_convolve(x: Array) -> Array:
    """Return y[m] = sum over j != m of x[j] (-1)**(m-j) / (2 sin(pi (m-j) / n)).

    `x` is real or complex, of shape (..., n); `y` is a new array of its shape and dtype.
    """
    n = x.shape[-1]
    precision = x.real.dtype.name
    if n <= _DIRECT_UP_TO:
        return np.asarray(x @ _cosecant_matrix(n, x.dtype.name))
    if n % 2 or transform_length(n) != n:
        return _convolve_cyclic(x, _cyclic_response(n, precision))
    if x.dtype.kind == "c":
        return _convolve_negacyclic(x.copy(), *_negacyclic_plan(n, n, precision))
    # A real sequence's bins come in conjugate pairs, so every second bin is enough.
    half = n // 2
    folded = np.empty((*x.shape[:-1], half), np.result_type(x, 1j))
    folded.real, folded.imag = x[..., :half], x[..., half:]
    folded = _convolve_negacyclic(folded, *_negacyclic_plan(n, half, precision))
    return np.concatenate([folded.real, folded.imag], axis=-1)


def chords(n: int) -> Array:
    """Return 2 sin(pi d / n) for d = 0 ... n-1, to full relative accuracy at both ends."""
    distances = np.arange(n)
    return np.asarray(2 * np.sin(np.pi / n * np.minimum(distances, n - distances)))


@functools.lru_cache(maxsize=256)
def transform_length(n: int) -> int:
    """Return n where its FFT is fast, or else a length that holds a linear convolution."""
    rest = n
    for factor in (2, 3, 5, 7, 11, 13, 17, 19, 23):
        while rest % factor == 0:
            rest //= factor
    return n if rest == 1 else int(scipy.fft.next_fast_len(2 * n - 1, real=True))


def _convolve_cyclic(x: Array, response: Array) -> Array:
    n, length = x.shape[-1], len(response)
    if x.dtype.kind == "c":
        spectrum = scipy.fft.fft(x, length)
        spectrum *= response
        return np.ascontiguousarray(scipy.fft.ifft(spectrum, overwrite_x=True)[..., :n])
    spectrum = scipy.fft.rfft(x, length)
    spectrum *= response[: length // 2 + 1]
    return np.ascontiguousarray(scipy.fft.irfft(spectrum, length, overwrite_x=True)[..., :n])


def _convolve_negacyclic(scratch: Array, twist: Array, response: Array, untwist: Array) -> Array:
    scratch *= twist
    scratch = scipy.fft.fft(scratch, overwrite_x=True)
    scratch *= response
    scratch = scipy.fft.ifft(scratch, overwrite_x=True)
    scratch *= untwist
    return scratch


def _cosecants(n: int) -> Array:
    """The kernel at d = 0 ... n-1. It is odd in d."""
    kernel = np.concatenate([[0.0], 1 / chords(n)[1:]])
    kernel[1::2] *= -1
    return kernel


@functools.lru_cache(maxsize=16)
def _cosecant_matrix(n: int, dtype: str) -> Array:
    lags = np.arange(n) - np.arange(n)[:, None]
    return np.asarray(np.sign(lags) * _cosecants(n)[np.abs(lags)], dtype)


@functools.lru_cache(maxsize=4)
def _cyclic_response(n: int, precision: str) -> Array:
    length = transform_length(n)
    if length == n:
        response = 1j * np.fft.ifftshift(np.arange(n) - n // 2)
    else:
        response = 2j * scipy.fft.fft(_cosecants(n), length).imag
    return np.asarray(response, np.result_type(precision, np.complex64))


@functools.lru_cache(maxsize=4)
def _negacyclic_plan(n: int, bins: int, precision: str) -> tuple[Array, Array, Array]:
    """Twist by half a bin, so that an FFT of `bins` points sees half-integer frequencies."""
    dtype = np.result_type(precision, np.complex64)
    twist = np.exp(1j * np.pi / n * np.arange(bins)).astype(dtype)
    frequencies = np.arange(bins) * (n // bins) - 0.5
    frequencies[frequencies > n / 2] -= n
    return twist, (1j * frequencies).astype(dtype), twist.conj()
