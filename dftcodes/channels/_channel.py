"""What every channel shares: the record of what it did, and ways to combine channels."""

import abc
import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import Array, Mask, as_integer, as_number, as_samples

if TYPE_CHECKING:
    from ._quantizers import Quantizer

Seed: TypeAlias = "np.random.Generator | int | None"

# Gaussian noise passes six standard deviations once in 500 million samples.
_ERROR_THRESHOLD = 6.0
_MEDIAN_MAGNITUDE = {"f": 0.6744897501960817, "c": math.sqrt(math.log(2))}  # of unit noise


@dataclass(frozen=True, eq=False)
class Transmission:
    """Blocks as they left a channel, and what was done to them.

    Attributes
    ----------
    samples : ndarray, shape (..., n)
        What the receiver gets, with NaN at the erasures.
    errors : ndarray of bool, shape (..., n)
        Samples hit by an impulse or a bit flip, and not erased.
    overloads : ndarray of bool, shape (..., n)
        Samples that lay outside a quantizer's range.
    noise_std : float
        Standard deviation of all the background noise added, quantization included.
    words, quantizer
        The last quantizer and its output, or None. Complex words have a last axis of 2.
    """

    samples: Array
    errors: Mask
    overloads: Mask
    noise_std: float = 0.0
    words: Array | None = None
    quantizer: "Quantizer | None" = None

    @classmethod
    def of(cls, sent: "ArrayLike | Transmission") -> "Transmission":
        """Wrap a copy of blocks to which nothing has happened yet."""
        if isinstance(sent, Transmission):
            return sent
        samples = as_samples("sent", sent).copy()
        return cls(samples, np.zeros(samples.shape, bool), np.zeros(samples.shape, bool))

    @property
    def erasures(self) -> Mask:
        """The samples that did not arrive."""
        return ~np.isfinite(self.samples)

    def changed(
        self, samples: Array, *, errors: Mask | bool = False, noise_std: float = 0.0, **fields: Any
    ) -> "Transmission":
        """Return the record with new `samples`, further `errors` and further noise."""
        samples = samples.astype(self.samples.dtype, copy=False)
        return dataclasses.replace(
            self,
            samples=samples,
            errors=(self.errors | errors) & np.isfinite(samples),
            noise_std=math.hypot(self.noise_std, noise_std),
            **fields,
        )


class Channel(abc.ABC):
    """Something that damages blocks. `a >> b` sends them through `a`, then `b`.

    A subclass implements `apply`.
    """

    def __call__(self, sent: ArrayLike | Transmission, rng: Seed = None) -> Transmission:
        """Send real or complex blocks of shape (..., n), which are not modified.

        `rng` is a NumPy generator or a seed.
        """
        return self.apply(Transmission.of(sent), np.random.default_rng(rng))

    @abc.abstractmethod
    def apply(self, sent: Transmission, rng: "np.random.Generator") -> Transmission:
        """Return `sent.changed(...)`, leaving the arrays of `sent` as they are."""

    def __rshift__(self, other: "Channel") -> "Chain":
        return Chain(self, other)


@dataclass(frozen=True, init=False)
class Chain(Channel):
    """Channels one after another; with none, a perfect channel."""

    stages: tuple[Channel, ...]

    def __init__(self, *stages: Channel) -> None:
        flat: list[Channel] = []
        for stage in stages:
            check_channel(stage)
            flat.extend(stage.stages if isinstance(stage, Chain) else [stage])
        object.__setattr__(self, "stages", tuple(flat))

    def apply(self, sent: Transmission, rng: "np.random.Generator") -> Transmission:
        for stage in self.stages:
            sent = stage.apply(sent, rng)
        return sent


@dataclass(frozen=True)
class Interleaved(Channel):
    """`channel` between a block interleaver and its inverse.

    Each group of `depth` blocks is sent position by position, so a run of L samples on the
    line touches about L / depth samples of each block. The last group may be smaller.
    """

    channel: Channel
    depth: int

    def __post_init__(self) -> None:
        check_channel(self.channel)
        as_integer("depth", self.depth, low=1)

    def apply(self, sent: Transmission, rng: "np.random.Generator") -> Transmission:
        if sent.samples.size == 0:
            return self.channel.apply(sent, rng)
        n = sent.samples.shape[-1]
        index = np.arange(sent.samples.size).reshape(-1, n)
        whole = len(index) - len(index) % self.depth
        groups = index[:whole].reshape(-1, self.depth, n).transpose(0, 2, 1)
        order = np.concatenate([groups.ravel(), index[whole:].T.ravel()])
        inverse = np.empty_like(order)
        inverse[order] = index.ravel()
        return _reordered(self.channel.apply(_reordered(sent, order), rng), inverse)


@dataclass(frozen=True)
class FunctionChannel(Channel):
    """A channel from `function(samples, rng) -> received`, with NaN for an erasure.

    A sample that moved by more than six times `noise_std` is reported as an error. Left out,
    `noise_std` is estimated from the median change, which is zero if most samples are intact.
    """

    function: Callable[[Array, "np.random.Generator"], ArrayLike]
    noise_std: float | None = None

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(f"a channel must be callable as f(samples, rng), got {self.function!r}")
        if self.noise_std is not None:
            as_number("noise_std", self.noise_std, low=0)

    def apply(self, sent: Transmission, rng: "np.random.Generator") -> Transmission:
        received = as_samples("the channel's output", self.function(sent.samples.copy(), rng))
        kind = sent.samples.dtype.kind
        if received.shape != sent.samples.shape or received.dtype.kind != kind:
            raise ValueError(
                f"the channel was given {sent.samples.dtype} of shape {sent.samples.shape} "
                f"and returned {received.dtype} of shape {received.shape}"
            )
        arrived = np.isfinite(received) & ~sent.erasures
        received = np.where(arrived, received, np.nan)
        change = np.abs(received - sent.samples)
        std = self.noise_std
        if std is None:
            median = float(np.median(change[arrived])) if arrived.any() else 0.0
            std = median / _MEDIAN_MAGNITUDE[kind]
        return sent.changed(received, errors=change > _ERROR_THRESHOLD * std, noise_std=std)


def check_channel(channel: object) -> None:
    if not isinstance(channel, Channel):
        raise TypeError(f"expected a Channel (FunctionChannel wraps a function), got {channel!r}")


def _reordered(sent: Transmission, order: Array) -> Transmission:
    def take(values: Array) -> Array:
        return values.reshape(len(order), -1)[order].reshape(values.shape)

    return dataclasses.replace(
        sent,
        samples=take(sent.samples),
        errors=take(sent.errors),
        overloads=take(sent.overloads),
        words=None if sent.words is None else take(sent.words),
    )
