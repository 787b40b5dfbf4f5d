"""`dftcodes fill`."""

import dataclasses
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from . import _options as options
from ._console import DEGRADED, print_json, progress_bar
from ._options import given
from ._reports import counted, show

if TYPE_CHECKING:
    from dftcodes.files import FilledChannel, FillReport

_CHANNELS_SHOWN = 16
_GAPS_SHOWN = 8


def fill(
    path: Annotated[str, typer.Argument(metavar="IN", help="A sample file; - is standard input.")],
    output: Annotated[
        str | None,
        typer.Option(
            "--output", "-o", metavar="OUT", help="The filled file; needed unless IN is -."
        ),
    ] = None,
    missing: Annotated[
        list[str] | None,
        typer.Option(
            "--missing",
            "--gaps",
            metavar="LIST",
            help="Missing positions from 0, inclusive ranges and slices (17,20-29,40:50), "
            "or a text or .npy file of them.",
        ),
    ] = None,
    band: Annotated[
        float | None,
        typer.Option("--band", metavar="F", help="The occupied fraction of the band, if known."),
    ] = None,
    plot: Annotated[
        str | None,
        typer.Option("--plot", metavar="FIGURE", help="Draw the repair: .png, .svg or .pdf."),
    ] = None,
    format: options.Format = None,
    dtype: options.Dtype = None,
    channels: options.Channels = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    axis: Annotated[
        int | None,
        typer.Option("--axis", metavar="A", help="An array's time axis; by default its longest."),
    ] = None,
    as_json: options.Json = False,
    force: options.Force = False,
    workers: options.Workers = None,
) -> None:
    """Restore the missing samples of a recording.

    NaN and empty cells are gaps, and --missing lists others. Known samples and a table's time and
    text columns pass through. Exit status 3 means that some gaps were too long to restore.
    """
    from dftcodes import files

    output = options.output_for(path, output)
    reading = given(format=format, dtype=dtype, channels=channels, axis=axis)
    reading |= given(encoding=encoding, decimal=decimal)
    with progress_bar("filling") as progress:
        report = files.fill_file(
            path,
            output,
            missing,
            band=band,
            plot=plot,
            force=force,
            workers=workers,
            progress=progress,
            **reading,
        )
    if as_json:
        fields = {"output": output, "degraded": report.degraded, **dataclasses.asdict(report)}
        print_json(fields, stderr=output == "-")
    else:
        written = output if plot is None else f"{output} and {plot}"
        show([*_lines(report), f"wrote     {written}"], report.notes, output=output)
    if report.degraded:
        raise typer.Exit(DEGRADED)


def _lines(report: "FillReport") -> Iterator[str]:
    """The channels with gaps, those with long ones first."""
    filled = sorted((c for c in report.channels if c.filled), key=lambda c: not c.long_gaps)
    for channel in filled[:_CHANNELS_SHOWN]:
        share = f"{channel.filled:,} of {counted(channel.frames, 'sample')}"
        yield f"filled    {channel.name}: {share}{_expectation(channel)}"
        if channel.long_gaps:
            yield f"DEGRADED  {channel.name}: gaps too long to restore at {_ranges(channel)}"
    if len(filled) > _CHANNELS_SHOWN:
        yield f"filled    {len(filled) - _CHANNELS_SHOWN:,} more channels (--json lists all)"


def _expectation(channel: "FilledChannel") -> str:
    if channel.expected_error is None:
        all_long = channel.filled == sum(stop - start for start, stop in channel.long_gaps)
        return "" if all_long else "; too few are known to measure the expected error"
    where = " outside the long gaps" if channel.long_gaps else ""
    snr = f" (SNR {channel.expected_snr:.1f} dB)" if channel.expected_error else ""
    return f"; expected error {channel.expected_error:.3g} RMS{snr}{where}"


def _ranges(channel: "FilledChannel") -> str:
    ranges = ", ".join(f"{start}:{stop}" for start, stop in channel.long_gaps[:_GAPS_SHOWN])
    more = len(channel.long_gaps) - _GAPS_SHOWN
    return ranges + (f" and {more:,} more (--json lists all)" if more > 0 else "")
