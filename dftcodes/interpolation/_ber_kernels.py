"""The two quadratic loops of the BER technique, on real and imaginary parts to vectorise."""

import math

import numpy as np

from .._arguments import Array
from .._jit import kernel

# Each factor is between 2 pi / n and 2 in size, so this many cannot leave the range of a double.
_FACTORS_BETWEEN_SCALINGS = 16


@kernel
def erasure_polynomial(x: Array, y: Array, roots: Array) -> Array:
    """Return the product of z - root over the roots, at z = x + iy, up to a common scale."""
    real, imag, exponents = np.ones(len(x)), np.zeros(len(x)), np.zeros(len(x), np.int64)
    for count in range(len(roots)):
        root = roots[count]
        for j in range(len(x)):
            a, b = x[j] - root.real, y[j] - root.imag
            real[j], imag[j] = real[j] * a - imag[j] * b, real[j] * b + imag[j] * a
        if count % _FACTORS_BETWEEN_SCALINGS == 0:
            for j in range(len(x)):
                size = abs(real[j]) + abs(imag[j])
                shift = (size < 2.0**-256) - np.int64(size > 2.0**256)
                scale = 2.0**512 if shift > 0 else 2.0**-512 if shift < 0 else 1.0
                real[j] *= scale
                imag[j] *= scale
                exponents[j] -= 512 * shift
    values = np.empty(len(x), np.complex128)
    top = exponents.max()
    for j in range(len(x)):
        values[j] = complex(real[j], imag[j]) * math.ldexp(1.0, exponents[j] - top)
    return values


@kernel
def extend_spectrum(real: Array, imag: Array, taps_real: Array, taps_imag: Array) -> None:
    """Fill the leading bins, last first: bin q is the taps' product with the bins after it."""
    for q in range(len(real) - len(taps_real) - 1, -1, -1):
        later_real, later_imag = real[q + 1 :], imag[q + 1 :]
        rr = ii = ri = ir = 0.0
        for p in range(len(taps_real)):
            rr += taps_real[p] * later_real[p]
            ii += taps_imag[p] * later_imag[p]
            ri += taps_real[p] * later_imag[p]
            ir += taps_imag[p] * later_real[p]
        real[q], imag[q] = rr - ii, ri + ir
