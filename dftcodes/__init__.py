"""Real-field BCH DFT codes, decoded with an FFT interpolator."""

__version__ = "0.1.0"
