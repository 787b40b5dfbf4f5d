"""Options that several commands share."""

from typing import Annotated

import typer

Force = Annotated[bool, typer.Option("--force", "-f", help="Overwrite the output if it exists.")]
Json = Annotated[bool, typer.Option("--json", help="Print the report as JSON.")]
Workers = Annotated[
    int, typer.Option("--workers", metavar="W", help="Threads to use; -1 is every core.")
]
Format = Annotated[
    str | None,
    typer.Option(
        "--format",
        metavar="NAME",
        help="Read IN as wav, flac, npy, npz, mat, csv, raw or bytes, whatever it looks like.",
    ),
]
Dtype = Annotated[
    str | None,
    typer.Option(
        "--dtype",
        metavar="TYPE",
        help="Read IN as raw samples: int16, '>i2', complex64, ... or the IQ types cu8, cs16, ...",
    ),
]
Channels = Annotated[
    int | None, typer.Option("--channels", metavar="C", help="Interleaved channels of raw samples.")
]
Encoding = Annotated[
    str | None,
    typer.Option("--encoding", metavar="NAME", help="A CSV file's code page, such as cp1251."),
]
Decimal = Annotated[
    str | None,
    typer.Option("--decimal", metavar="MARK", help="A CSV file's decimal mark: '.' or ','."),
]
