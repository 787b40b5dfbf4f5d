"""Sweeps from the command line: two workers against one, and memory against the trial count."""

import tempfile
from pathlib import Path

from dftcodes.simulation import read_results

from ._harness import Row, at_least, format_seconds, print_rows, print_table, require, run_command

LONG_SWEEP = "--code 32,17 --bits 8,12 --erasures 0,4 --seed 3 --trials 1000000"
ONE_POINT = "--code 32,17 --bits 8 --erasures 4 --workers 1"


def sweep(flags):
    """Return a fresh sweep's wall-clock seconds, its own peak memory in MB, and its figures."""
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder) / "results.csv"
        seconds, megabytes = run_command("sweep", *flags.split(), "-o", table)
        rows = [row | {"blocks_per_second": None} for row in read_results(table).rows]
    return seconds, megabytes, rows


def worker_rows():
    runs = [sweep(f"{LONG_SWEEP} --workers {workers}") for workers in (1, 2) * 3]
    require(all(run[2] == runs[0][2] for run in runs), "two workers gave other figures than one")
    one, two = (min(run[0] for run in runs[first::2]) for first in (0, 1))
    yield Row("4 million trials, 2 workers", "1 worker", two, one, at_least(1.7), "identical")


def memory_rows():
    for trials in (20_000, 200_000, 2_000_000):
        seconds, megabytes, _ = sweep(f"{ONE_POINT} --trials {trials}")
        yield f"{trials:,}", format_seconds(seconds), f"{megabytes:.0f} MB"


def main():
    sweep(f"{ONE_POINT} --trials 20000")  # compiles the kernels, if that is still to do
    print_rows(worker_rows())
    print_table(["trials", "time", "peak memory"], memory_rows())
