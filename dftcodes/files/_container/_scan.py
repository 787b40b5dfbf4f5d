"""Finding packets in a file that may have lost, gained or changed any bytes."""

import io
from collections.abc import Iterator
from typing import TypeAlias

from .._io import File
from ._packets import HEADER_BYTES, MAGIC, MAX_PAYLOAD_BYTES, VERSION, Header, checksum, read_header
from ._reports import ContainerError

# What is left of a packet, from worst to best. A corrupt packet fails its checksum but has the next
# one right behind it, as after bit flips. A torn one has not, so its end is probably foreign.
LOST, TORN, CORRUPT, INTACT = range(4)

# A header, the location of its payload, and its state.
Found: TypeAlias = tuple[Header, int, int]

_WINDOW_BYTES = 2**22
_PROBE_BYTES = 2**20


class Window:
    """A seekable file, read a few megabytes at a time."""

    def __init__(self, file: File) -> None:
        self._file, self._start, self._data = file, 0, b""
        self.size = file.seek(0, io.SEEK_END)

    def read(self, start: int, length: int) -> bytes:
        offset = self._cover(start, length)
        return self._data[offset : offset + length]

    def header(self, start: int) -> Header | None:
        header = read_header(self.read(start, HEADER_BYTES))
        if header is None or (header.version == VERSION and header.length > MAX_PAYLOAD_BYTES):
            return None
        return header

    def next_header(self, start: int, stop: int) -> int:
        """The offset of the first header that starts in [start, stop); `stop` if none does."""
        while start < min(stop, self.size):
            length = min(stop - start, _PROBE_BYTES)
            offset = self._cover(start, length + HEADER_BYTES)
            hit = self._data.find(MAGIC, offset, offset + length + len(MAGIC) - 1)
            if hit < 0:
                start += length
            elif self.header(start + hit - offset) is None:
                start += hit - offset + 1
            else:
                return start + hit - offset
        return stop

    def _cover(self, start: int, length: int) -> int:
        if start < self._start or min(start + length, self.size) > self._start + len(self._data):
            self._file.seek(start)
            self._start, self._data = start, self._file.read(max(length, _WINDOW_BYTES))
        return start - self._start


def scan(file: File) -> Iterator[Found]:
    """Yield every packet in file order, in time linear in the file's size."""
    window, position, wasted = Window(file), 0, 0
    while position < window.size:
        header = window.header(position)
        if header is None:
            position = window.next_header(position + 1, window.size)
            continue
        start = position + HEADER_BYTES
        if header.version != VERSION:  # nothing else of another version can be understood
            yield header, start, TORN
            position = start
            continue
        position = end = start + header.length
        # Headers packed into each other's payloads could make checksums take quadratic time.
        affordable = wasted <= 2 * start + _WINDOW_BYTES
        if affordable and is_intact(header, window.read(start, header.length)):
            yield header, start, INTACT
            continue
        position = window.next_header(start, end)
        wasted += end - position if affordable else 0
        whole = position == end and (end == window.size or window.header(end) is not None)
        unchecked = position == end and not affordable
        if unchecked and is_intact(header, window.read(start, header.length)):
            yield header, start, INTACT
        else:
            yield header, start, CORRUPT if whole else TORN


def is_intact(header: Header, payload: bytes | memoryview) -> bool:
    return len(payload) == header.length and checksum(payload) == header.checksum


def is_container(file: File) -> bool:
    """Whether a packet starts in the first or the last MiB of a seekable file."""
    window = Window(file)
    starts = {0, max(window.size - _PROBE_BYTES, 0)}
    found = any(window.next_header(at, at + _PROBE_BYTES) < at + _PROBE_BYTES for at in starts)
    file.seek(0)
    return found


def no_packets(newest_version: int) -> ContainerError:
    """The error for input without a packet that this version can read."""
    if newest_version > VERSION:
        return ContainerError(
            f"the container has format version {newest_version}, and this dftcodes reads only "
            f"version {VERSION}: upgrade dftcodes"
        )
    return ContainerError("not a .dftc container: no packet was found")
