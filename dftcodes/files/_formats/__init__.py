"""Sample files. Each format's module turns a file into streams of frames, and back."""

from ._sink import open_sink
from ._source import open_source

__all__ = ["open_sink", "open_source"]
