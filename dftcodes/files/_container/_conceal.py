"""Estimating from their neighbours the samples that the code could not repair."""

import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ..._arguments import Array, Mask
from .._contents import Stream
from ._frames import to_dtype, to_lanes

_CONTEXT_FRAMES = 2048


class Batch(NamedTuple):
    """(frames, channels) samples, and which of them are missing; None if none is."""

    samples: Array
    missing: Mask | None


def conceal(batches: Iterable[Batch], stream: Stream, workers: int) -> Iterator[Array]:
    """Yield each batch's samples with the missing ones filled, looking into the batches beside."""
    before = current = None
    for after in itertools.chain(batches, [None]):
        if current is not None:
            samples, missing = current
            if missing is not None:
                head: list[Batch] = (
                    [] if before is None else [_part(before, slice(-_CONTEXT_FRAMES, None))]
                )
                tail = [] if after is None else [_part(after, slice(_CONTEXT_FRAMES))]
                start = len(head[0].samples) if head else 0
                estimates = _estimate([*head, current, *tail], stream, workers)
                samples = np.where(missing, estimates[start : start + len(samples)], samples)
            yield samples
        before, current = current, after


def _part(batch: Batch, frames: slice) -> Batch:
    return Batch(batch.samples[frames], None if batch.missing is None else batch.missing[frames])


def _estimate(batches: list[Batch], stream: Stream, workers: int) -> Array:
    from ...interpolation._fill import mark_missing
    from ...interpolation._fill_series import fill_pieces

    samples = np.concatenate([batch.samples for batch in batches])
    masks = [np.zeros(part.shape, bool) if mask is None else mask for part, mask in batches]
    missing = np.concatenate(masks)

    def read(start: int, stop: int) -> Array:
        return mark_missing(samples[start:stop].T, missing[start:stop].T)

    pieces = fill_pieces(read, stream.channels, len(samples), None, workers)
    return np.concatenate([to_dtype(to_lanes(piece.values.T), stream) for piece in pieces])
