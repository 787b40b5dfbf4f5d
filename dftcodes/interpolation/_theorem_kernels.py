"""Both theorems around the compiled convolution, a block at a time while it is in cache.

They mirror the NumPy code of `_weights.weigh` and `_theorem.Theorem`. Where `missing` and
`weights` have one row, it serves every block.
"""

import math

import numpy as np

from .._arguments import Array, Mask
from .._jit import kernel
from ._convolution_kernels import aligned, convolve_in_place
from ._lanes import power_of_two
from ._tables import Tables

_TAYLOR = tuple(math.log(2) ** power / math.factorial(power) for power in range(14))


@kernel
def weigh_rows(
    missing: Mask,
    limits: tuple[float, float],
    weights: Array,
    amplification: Array,
    scratch: Array,
    tables: Tables,
) -> None:
    """Fill in `weights` (blocks, n) and `amplification` (blocks,)."""
    n = missing.shape[1]
    x = aligned(scratch, 0, tables.length)
    lowest, highest = limits[0] / math.log(2), limits[1] / math.log(2)
    for block in range(len(missing)):
        lost, w = missing[block], weights[block]
        count = 0
        for m in range(n):
            # The sign of w, up to one that the whole block shares.
            count += lost[m]
            w[m] = _SIGNS[count & 1]
        mean = count / n
        for m in range(n):
            x[m] = (lost[m] - mean) * (1 / math.log(2))
        convolve_in_place(x, n, tables)
        # In sixteenths, as the largest of many integers vectorises, and of floats does not.
        top, bottom = -(1 << 60), 1 << 60
        for m in range(n):
            level = np.int64(16 * x[m])
            top = max(top, -(1 << 60) if lost[m] else level)
            bottom = min(bottom, level if lost[m] else 1 << 60)
        energy = 0.0
        for m in range(n):
            exponent = top / 16 - x[m] if lost[m] else x[m] - top / 16
            size = _exp2(min(max(exponent, lowest), highest))
            w[m] *= size
            energy += 0.0 if lost[m] else size * size
        largest = 2.0 ** min((top - bottom) / 16, highest) if count else 0.0
        amplification[block] = math.sqrt(n * energy) * largest


_SIGNS = np.array([1.0, -1.0])


@kernel
def _exp2(exponent: float) -> float:
    """2 ** exponent to an ulp or two, for |exponent| < 1023. A call to libm would not vectorise."""
    whole = np.rint(exponent)
    r, c = exponent - whole, _TAYLOR
    high = c[7] + r * (c[8] + r * (c[9] + r * (c[10] + r * (c[11] + r * (c[12] + r * c[13])))))
    low = c[1] + r * (c[2] + r * (c[3] + r * (c[4] + r * (c[5] + r * (c[6] + r * high)))))
    return float((1 + r * low) * power_of_two(np.int64(whole)))


@kernel
def fill_complex(
    samples: Array,
    missing: Mask,
    weights: Array,
    carrier: Array,
    full: Array,
    finite: Mask,
    scratch: Array,
    tables: Tables,
) -> None:
    """Fill in `full` (blocks, n), and say which blocks stayed `finite`."""
    n = samples.shape[1]
    real, imag = aligned(scratch, 0, tables.length), aligned(scratch, 1, tables.length)
    for block in range(len(samples)):
        row = block if len(missing) > 1 else 0
        for m in range(n):
            weighted = samples[block, m] * carrier[m].conjugate()
            weight, lost = weights[row, m], missing[row, m]
            real[m] = 0.0 if lost else weighted.real * weight
            imag[m] = 0.0 if lost else weighted.imag * weight
        convolve_in_place(real, n, tables)
        convolve_in_place(imag, n, tables)
        total = 0.0
        for m in range(n):
            weight, sample = weights[row, m], samples[block, m]
            estimate = complex(real[m] * weight, imag[m] * weight) * carrier[m]
            total += estimate.real + estimate.imag
            full[block, m] = estimate if missing[row, m] else sample
        finite[block] = math.isfinite(total)


@kernel
def fill_real(
    samples: Array,
    missing: Mask,
    weights: Array,
    spare: bool,
    full: Array,
    finite: Mask,
    scratch: Array,
    tables: Tables,
) -> None:
    """As `fill_complex`. With a `spare` sample, meet the parity check first."""
    n = samples.shape[1]
    x = aligned(scratch, 0, tables.length)
    for block in range(len(samples)):
        row = block if len(missing) > 1 else 0
        excess = energy = 0.0
        for m in range(n):
            weight, lost = weights[row, m], missing[row, m]
            product = samples[block, m] * weight
            weighted = 0.0 if lost else product
            x[m] = weighted
            excess += -weighted if m & 1 else weighted
            energy += 0.0 if lost else weight * weight
        if spare:
            excess /= energy
            for m in range(n):
                correction = weights[row, m] * weights[row, m] * (-excess if m & 1 else excess)
                x[m] -= 0.0 if missing[row, m] else correction
        convolve_in_place(x, n, tables)
        total = 0.0
        for m in range(n):
            estimate, sample = x[m] * weights[row, m], samples[block, m]
            total += estimate
            full[block, m] = estimate if missing[row, m] else sample
        finite[block] = math.isfinite(total)
