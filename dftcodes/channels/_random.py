"""Random draws that several channels and sources share."""

import math

import numpy as np

from .._arguments import Array, Mask


def unit_gaussian(shape: tuple[int, ...], rng: "np.random.Generator", is_complex: bool) -> Array:
    """Gaussian samples with E|z|^2 = 1."""
    if not is_complex:
        return rng.standard_normal(shape)
    return (rng.standard_normal((*shape, 2)) * math.sqrt(0.5)).view(np.complex128)[..., 0]


def choose_positions(count: int, excluded: Mask, rng: "np.random.Generator") -> Mask:
    """Mark `count` random positions of each block that are not `excluded`, or all there are."""
    n = excluded.shape[-1]
    if count > n:
        raise ValueError(f"cannot choose {count} positions in a block of {n} samples")
    chosen = np.zeros(excluded.shape, dtype=bool)
    if count:
        keys = rng.random(excluded.shape) + excluded
        np.put_along_axis(chosen, np.argpartition(keys, count - 1)[..., :count], True, axis=-1)
    return chosen & ~excluded
