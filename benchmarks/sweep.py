"""Sweeps from the command line: two workers against one, and memory against the trial count."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from dftcodes.simulation import read_results

from ._harness import Row, at_least, format_seconds, print_rows, print_table, require

LONG_SWEEP = "--code 32,17 --bits 8,12 --erasures 0,4 --seed 3 --trials 1000000"
ONE_POINT = "--code 32,17 --bits 8 --erasures 4 --workers 1"
# A child's peak memory starts at its parent's, so the parent must be small.
LAUNCHER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def sweep(flags):
    """Return a fresh sweep's wall-clock seconds, its own peak memory in MB, and its figures."""
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder) / "results.csv"
        command = [sys.executable, "-m", "dftcodes_cli", "sweep", *flags.split(), "-o", table]
        started = time.perf_counter()
        peak = int(subprocess.check_output([sys.executable, "-c", LAUNCHER, *command]))
        seconds = time.perf_counter() - started
        rows = [row | {"blocks_per_second": None} for row in read_results(table).rows]
    return seconds, peak / (1e6 if sys.platform == "darwin" else 1e3), rows


def worker_rows():
    one, _, expected = sweep(f"{LONG_SWEEP} --workers 1")
    two, _, rows = sweep(f"{LONG_SWEEP} --workers 2")
    require(rows == expected, "two workers gave other figures than one")
    yield Row("4 million trials, 2 workers", "1 worker", two, one, at_least(1.7), "identical")


def memory_rows():
    for trials in (20_000, 200_000, 2_000_000):
        seconds, megabytes, _ = sweep(f"{ONE_POINT} --trials {trials}")
        yield f"{trials:,}", format_seconds(seconds), f"{megabytes:.0f} MB"


def main():
    sweep(f"{ONE_POINT} --trials 20000")  # compiles the kernels, if that is still to do
    print_rows(worker_rows())
    print_table(["trials", "time", "peak memory"], memory_rows())
