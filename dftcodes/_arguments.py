"""Checks of the arguments that every public call shares."""

import math
import numbers
import operator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]
Mask: TypeAlias = NDArray[np.bool_]


def as_integer(name: str, value: Any, low: int | None = None, high: int | None = None) -> int:
    """Return `value` as an int in [low, high], or raise an error that names it."""
    if isinstance(value, bool | np.bool_) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, got {value!r}")
    number = operator.index(value)
    if low is not None and number < low:
        raise ValueError(f"{name} must be at least {low}, got {number}")
    if high is not None and number > high:
        raise ValueError(f"{name} must be at most {high}, got {number}")
    return number


def as_number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """Return `value` as a finite float in [low, high], or raise an error that names it."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, got {value!r}")
    number = float(value)
    if not math.isfinite(number):
        raise ValueError(f"{name} must be finite, got {number}")
    if number < low:
        raise ValueError(f"{name} must be at least {low:g}, got {number:g}")
    if number > high:
        raise ValueError(f"{name} must be at most {high:g}, got {number:g}")
    return number


def as_samples(name: str, samples: ArrayLike, length: int | None = None) -> Array:
    """Return float32/64 or complex64/128 blocks, with NaN for masked samples.

    The result may be the caller's own array: never write to it.
    """
    array = np.asarray(samples)
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} must hold numbers, got dtype {array.dtype}")
    if array.ndim == 0:
        raise ValueError(f"{name} must have at least one axis, got the scalar {array.item()!r}")
    if length is not None and array.shape[-1] != length:
        raise ValueError(
            f"{name} must have {length} samples on its last axis, got shape {array.shape}"
        )
    if array.dtype.kind == "c":
        dtype = "complex64" if array.dtype.itemsize == 8 else "complex128"
    else:
        dtype = "float32" if array.dtype.kind == "f" and array.dtype.itemsize <= 4 else "float64"
    array = array.astype(dtype, copy=False)
    if isinstance(samples, np.ma.MaskedArray):
        array = np.where(np.ma.getmaskarray(samples), np.nan, array)
    return array


def as_mask(name: str, positions: ArrayLike | None, shape: tuple[int, ...]) -> Mask:
    """Turn a mask or integer positions into a mask of shape `(n,)` or `shape`.

    The result may be the caller's own array or a read-only view: never write to it.
    """
    n = shape[-1]
    if positions is None:
        return np.zeros(n, dtype=bool)
    given = np.asarray(sorted(positions) if isinstance(positions, set | frozenset) else positions)
    if given.dtype != bool:
        mask = _mask_from_positions(name, np.atleast_1d(given), n)
    elif given.ndim and given.shape[-1] == n:
        mask = given
    else:
        raise ValueError(f"{name} must have {n} entries on its last axis, got shape {given.shape}")
    if mask.ndim == 1:
        return mask
    try:
        return np.broadcast_to(mask, shape)
    except ValueError:
        raise ValueError(
            f"{name} of shape {given.shape} does not match blocks of shape {shape}"
        ) from None


def _mask_from_positions(name: str, positions: Array, n: int) -> Mask:
    mask = np.zeros((*positions.shape[:-1], n), dtype=bool)
    if positions.size == 0:
        return mask
    if positions.dtype.kind not in "iu":
        raise TypeError(
            f"{name} must be a boolean mask or integer positions, got dtype {positions.dtype}"
        )
    low, high = int(positions.min()), int(positions.max())
    if low < -n or high >= n:
        raise ValueError(
            f"{name} holds position {low if low < -n else high}, outside a block of {n} samples"
        )
    if positions.shape[-1] == n > 2 and low >= 0 and high <= 1:
        raise ValueError(
            f"{name} holds {n} zeros and ones, which could be a mask or positions: "
            f"pass {name}.astype(bool) for a mask"
        )
    np.put_along_axis(mask, positions.astype(np.intp), True, axis=-1)
    return mask
