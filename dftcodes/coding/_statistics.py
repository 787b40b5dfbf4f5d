"""How large a residual Gaussian noise explains."""

import numpy as np
import scipy

from .._arguments import Array

# A block is inconsistent when noise alone would rarely give its residual, and when the residual
# is also well above its mean: long codes must tolerate a noise level that is a little off.
_FALSE_FAILURE = 1e-5
_TOLERATED_VARIANCE = 1.6


def energy_quantile(freedom: Array, parts: int, tail: float) -> Array:
    """The residual energy, in noise variances, that is exceeded with probability `tail`."""
    clipped = np.maximum(freedom, 1)
    present = np.flatnonzero(np.bincount(clipped))
    table = np.zeros(clipped.max(initial=0) + 1)
    table[present] = scipy.special.chdtri(parts * present, tail) / parts
    return table[clipped]


def energy_limit(freedom: Array, parts: int) -> Array:
    """The largest residual energy, in noise variances, of a block that decoded properly."""
    quantile = energy_quantile(freedom, parts, _FALSE_FAILURE)
    return np.asarray(np.maximum(quantile, _TOLERATED_VARIANCE * freedom))
