"""Real-field BCH DFT codes, decoded with an FFT interpolator."""

from .coding import LOCATORS, DecodeResult, DFTCode, Locator, Status
from .interpolation import (
    Interpolator,
    LongGapWarning,
    RoundOffWarning,
    fill,
    fourier_coefficients,
    interpolate,
)

__version__ = "0.1.0"

__all__ = [
    "LOCATORS",
    "DFTCode",
    "DecodeResult",
    "Interpolator",
    "Locator",
    "LongGapWarning",
    "RoundOffWarning",
    "Status",
    "fill",
    "fourier_coefficients",
    "interpolate",
]
