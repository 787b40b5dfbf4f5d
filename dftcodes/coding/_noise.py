"""Estimating the background noise from a batch that may be full of errors."""

import numpy as np
import scipy

from .._arguments import Array, Mask
from ..interpolation._least_squares import Fit
from ._auto import search_auto
from ._batch import Batch
from ._locate import locate
from ._statistics import energy_limit, energy_quantile

# Enough parity checks to know the noise level within about 2%.
_SAMPLE_FREEDOM = 1500
_LEAST_SAMPLE_BLOCKS = 16
_MOST_ROUNDS = 4
# An exact fit is no accident, so a few exact blocks show that the others hold errors, not noise.
_EXACT_SHARE = 0.05


def estimate_noise(batch: Batch, fit: Fit) -> float:
    """The noise level of a sample of the batch, once the sample's errors are out of the way."""
    rows = _sample(batch, fit)
    if len(rows) == 0:
        return 0.0
    batch, fit = batch.take(rows), fit.take(rows)
    noise = _level(batch, fit)
    if noise == 0 or not batch.most.any():
        return noise
    # First each block finds its errors and its noise together; then they share the noise level.
    assumed = None
    for _ in range(_MOST_ROUNDS):
        refit = fit.take(np.arange(len(rows)))
        errors = locate(batch, refit, assumed, search_auto).errors
        noise = _level(batch.erasing(errors), refit)
        if noise == 0 or len(rows) == 1 or (assumed is not None and noise > 0.93 * assumed):
            break
        assumed = noise
    return noise


def _sample(batch: Batch, fit: Fit) -> Array:
    """Blocks that can show noise, from all over the batch. Silence and constants cannot."""
    constant = np.abs(fit.level - fit.peak) <= 1e-12 * fit.peak
    constant &= fit.residual <= batch.floor(fit.peak)
    rows = np.flatnonzero((batch.freedom > 0) & ~constant & np.isfinite(fit.residual))
    if len(rows) == 0:
        return rows
    wanted = _SAMPLE_FREEDOM / batch.plan.frame.parts / batch.freedom[rows].mean()
    count = max(int(wanted), _LEAST_SAMPLE_BLOCKS)
    if count >= len(rows):
        return rows
    # A regular stride could fall in step with a pattern of damage.
    return np.sort(np.random.default_rng(0).choice(rows, count, replace=False))


def _level(batch: Batch, fit: Fit) -> float:
    parts = batch.plan.frame.parts
    exact = fit.residual <= np.sqrt(energy_limit(batch.freedom, parts)) * batch.floor(fit.peak)
    if exact.mean() < _EXACT_SHARE:
        return _pooled(fit.residual, batch.freedom, parts)
    step = _quantizer_step(batch, exact)
    if step == 0 or exact.all():
        return 0.0
    return max(step * (parts / 12) ** 0.5, _pooled(fit.residual, batch.freedom, parts))


def _pooled(residual: Array, freedom: Array, parts: int) -> float:
    """The noise level of the quietest large group of blocks; louder ones still hold errors."""
    levels = residual / np.sqrt(energy_quantile(freedom, parts, 0.75))
    noise = float(np.quantile(levels, 0.25, method="lower"))
    if noise == 0:
        return 0.0
    energy = np.minimum(residual / noise, 1e100) ** 2
    variance, total = 1.0, parts * freedom[levels <= noise].sum()
    for _ in range(3):
        limit = freedom * scipy.special.fdtri(parts * freedom, total, 0.999)
        alike = energy <= limit * variance
        variance, total = energy[alike].sum() / freedom[alike].sum(), parts * freedom[alike].sum()
    # Few checks may understate the noise by a wide margin, and `error_std` must allow for that.
    return float(noise * np.sqrt(variance * (1 + 4 / total)))


def _quantizer_step(batch: Batch, exact: Mask) -> float:
    """The step of the grid that the exact blocks lie on, or 0.

    Codes with few checks have rational ones, which quantized blocks often satisfy by chance.
    """
    values = np.unique(batch.blocks[exact][~batch.erased[exact]].real).astype(float)
    if len(values) < 3:
        return 0.0
    gaps = np.diff(values)
    step = gaps.min()
    if step < 100 * batch.floor(np.abs(values).max()):
        return 0.0
    return float(step) if np.abs(gaps / step - np.round(gaps / step)).max() < 0.01 else 0.0
