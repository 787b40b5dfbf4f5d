"""The decorator of every compiled kernel. Importing this loads numba, so kernels load late."""

import logging
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Sums may be reordered and fused so that they vectorise; NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz"}
_NOTICE_AFTER_SECONDS = 1.0


def kernel(function: _Function) -> _Function:
    """Compile on first use, without the GIL, and cache on disk where a folder is writable.

    numba checks only a kernel's own file for changes: after editing a kernel that another
    file's kernels call, delete the `__pycache__` folder beside them.
    """
    options = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy"}
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # neither the installation nor the user's cache folder is writable
        return cast(_Function, numba.njit(**options)(function))


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Logs to `dftcodes.compile`, once, when compiling has taken over a second."""

    def __init__(self) -> None:
        self._depth = 0
        self._noticed = False
        self._timer: threading.Timer | None = None

    def on_start(self, _: Any) -> None:
        self._depth += 1
        if self._depth == 1 and not self._noticed:
            self._timer = threading.Timer(_NOTICE_AFTER_SECONDS, self._notice)
            self._timer.daemon = True
            self._timer.start()

    def on_end(self, _: Any) -> None:
        self._depth -= 1
        if self._depth == 0 and self._timer is not None:
            self._timer.cancel()

    def _notice(self) -> None:
        self._noticed = True
        logging.getLogger("dftcodes.compile").info("compiling kernels for this machine (first use)")


event.register("numba:compile", _CompileNotice())
