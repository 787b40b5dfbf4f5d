"""Writing a file so that it is either whole or absent."""

import contextlib
import errno
import os
from collections.abc import Iterator
from pathlib import Path


def check_writable(path: str | os.PathLike[str], *, force: bool) -> None:
    """Refuse, before any work is done, an output that cannot or may not be written."""
    target = Path(path)
    if target.is_dir():
        raise IsADirectoryError(errno.EISDIR, "the output is a directory", str(target))
    if not target.parent.is_dir():
        raise FileNotFoundError(errno.ENOENT, "no such directory", str(target.parent))
    if target.exists() and not target.is_file():
        raise OSError(errno.EINVAL, "the output is not a regular file", str(target))
    if not force and os.path.lexists(target):
        raise FileExistsError(errno.EEXIST, "already exists (--force overwrites it)", str(target))


@contextlib.contextmanager
def atomic_output(path: str | os.PathLike[str], *, force: bool) -> Iterator[Path]:
    """Yield an empty temporary file beside `path`, and rename it to `path` on success."""
    check_writable(path, force=force)
    target = Path(os.path.realpath(path))
    partial = target.with_name(f".{target.name[:40]}.{os.urandom(4).hex()}.partial")
    try:
        partial.touch(exist_ok=False)
        yield partial
        with partial.open("rb+") as written:
            os.fsync(written.fileno())
        check_writable(path, force=force)
        partial.replace(target)
    except OSError as error:
        if error.filename == str(partial) or error.errno == errno.ENOSPC:
            error.filename = os.fspath(path)
        raise
    finally:
        partial.unlink(missing_ok=True)
