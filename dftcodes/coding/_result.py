"""What decoding returns."""

import enum
from dataclasses import dataclass

import numpy as np

from .._arguments import Array, Mask


class Status(enum.IntEnum):
    """The outcome for one block."""

    CLEAN = 0
    """Nothing was missing, and the parity checks are at the noise level."""
    CORRECTED = 1
    """Erasures or errors were repaired, and the remaining checks are at the noise level."""
    UNCHECKED = 2
    """Decoded, but no redundancy was left to check with."""
    FAILED = 3
    """The evidence does not support the result, which is still the best estimate there is."""


@dataclass(frozen=True, eq=False)
class DecodeResult:
    """The result of `DFTCode.decode`. Leading axes are those of the received batch.

    Attributes
    ----------
    message : (..., k) array
    codeword : (..., n) array
        The estimates. Always finite, also where the status is `FAILED`.
    errors : (..., n) bool array
        The located errors, erasures not included. In a `FAILED` block, only a best guess.
    erasures : (..., n) bool array
        The positions given as erased, or received as NaN, infinite or masked.
    status : (...) integer array
        `Status` values; for a single block, the `Status` itself.
    error_std : (...) array
        The predicted RMS error of each message, doubt about the error positions included.
        Infinite only for a block of which nothing arrived.
    noise_std : float
        The background noise level, as given or as estimated.
    """

    message: Array
    codeword: Array
    errors: Mask
    erasures: Mask
    status: Array
    error_std: Array
    noise_std: float

    @property
    def ok(self) -> Mask:
        """True for each block that is not `FAILED`."""
        return np.not_equal(self.status, Status.FAILED)
