"""Everything that reaches the terminal: lines, JSON, the progress bar and exit statuses."""

import contextlib
import json
import math
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

COULD_NOT_RUN = 1
DEGRADED = 3

_BAR_AFTER_SECONDS = 0.5


def printable(text: str) -> str:
    """Spell out control characters, so that a file's or column's name cannot drive the terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def say(text: str) -> None:
    """Print one line of a command's result."""
    print(printable(text))


def warn(text: str) -> None:
    """Print one line on standard error."""
    print(printable(text), file=sys.stderr)


def print_json(value: Any, *, stderr: bool = False) -> None:
    """Print strict JSON on one line: NaN and infinity become null."""
    print(json.dumps(_strict(value), allow_nan=False), file=sys.stderr if stderr else sys.stdout)


def _strict(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value.__fspath__() if hasattr(value, "__fspath__") else value


@contextlib.contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """Yield `progress(done, total)`, which draws a bar on a terminal once work proves long."""
    on_terminal = sys.stderr.isatty()
    started = time.monotonic()
    bar: Any = None

    def progress(done: int, total: int) -> None:
        nonlocal bar
        if bar is None and on_terminal and time.monotonic() - started > _BAR_AFTER_SECONDS:
            bar = _start_bar(label)
        if bar is not None:
            bar.update(bar.task_ids[0], completed=done, total=total)

    try:
        yield progress
    finally:
        if bar is not None:
            bar.stop()


def _start_bar(label: str) -> Any:
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    # Standard output may be carrying the file itself, so rich must leave it alone.
    bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
    bar.add_task(escape(printable(label)))
    bar.start()
    return bar
