"""`dftcodes demo`."""

from typing import Annotated

import typer

from ._console import DEGRADED, progress_bar
from ._reports import container_lines, damage_line, restore_lines, show


def demo(
    path: Annotated[
        str | None, typer.Argument(metavar="[FILE]", help="By default a generated chord.")
    ] = None,
) -> None:
    """Encode a file, lose 5% of the packets and decode it.

    It works in a temporary folder, and leaves nothing behind.
    """
    from dftcodes import files

    with progress_bar("encoding, sending, decoding") as progress:
        report = files.run_demo(path, progress=progress)
    show(["1. encode", *(f"   {line}" for line in container_lines(report.encoded))])
    show(["2. channel", f"   {damage_line(report.damage)}"])
    show(["3. decode", *(f"   {line}" for line in restore_lines(report.decoded))])
    show([], report.encoded.notes + report.decoded.notes)
    if report.decoded.degraded:
        raise typer.Exit(DEGRADED)
