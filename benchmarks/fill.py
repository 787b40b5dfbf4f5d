"""`fill` beside a cubic spline and Janssen's autoregressive method, on real recordings.

DFTCODES_RECORDINGS names a folder of mono .wav and .npy files.
"""

import os
import tempfile
from pathlib import Path

import numpy as np
import scipy
import soundfile

import dftcodes as dc
from dftcodes.files import fill_file

from ._harness import format_seconds, print_table, race, require

RATE = 48_000
# Janssen's frame and order. It is given the best of them for each row, chosen after the fact.
JANSSEN_SETTINGS = ((1024, 32), (2048, 128), (4096, 768))
JANSSEN_ROUNDS = 5


def main():
    rng = np.random.default_rng(0)
    recordings = read_recordings()
    header = ["recording", "missing", "spline", "Janssen", "`fill`", "`fill` expected"]
    print("SNR of the filled samples, in dB\n")
    print_table(header, (row for pair in recordings.items() for row in accuracy_rows(*pair, rng)))
    print_table(["tones within `band=0.5`", "SNR, `band=0.5`", "SNR, no `band`"], tone_rows(rng))
    signals = {name: signal for name, signal in recordings.items() if name.endswith(".wav")}
    header = ["48 kHz, 10% missing", "spline", "Janssen", "`fill`", "`fill`, times real time"]
    print_table(header, (speed_row(*pair, rng) for pair in signals.items()))


def read_recordings():
    beside = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("DFTCODES_RECORDINGS", beside))
    found = {path.name: soundfile.read(path)[0] for path in sorted(folder.glob("*.wav"))}
    found |= {path.name: np.load(path).astype(float) for path in sorted(folder.glob("*.npy"))}
    if not found:
        raise SystemExit("fill: set DFTCODES_RECORDINGS to a folder of mono .wav and .npy files")
    return found


def accuracy_rows(name, signal, rng):
    patterns = {f"{share:.0%} at random": rng.random(signal.size) < share for share in (0.02, 0.1)}
    patterns |= {f"runs of {length}": runs(signal.size, length, rng) for length in (4, 16, 64)}
    for pattern, missing in patterns.items():
        damaged = np.where(missing, np.nan, signal)
        rival = max(snr(signal, janssen(damaged, *pair), missing) for pair in JANSSEN_SETTINGS)
        ours, expected_error = fill_as_file(damaged)
        scores = [snr(signal, spline(damaged), missing), rival, snr(signal, ours, missing)]
        scores.append(20 * np.log10(signal.std() / expected_error))
        yield [name, pattern, *(f"{score:.1f}" for score in scores)]


def tone_rows(rng):
    time = np.arange(RATE // 2)
    for count in (3, 30, 300):
        phases = rng.uniform(0, 0.25, (count, 1)) * time + rng.random((count, 1))
        signal = np.cos(2 * np.pi * phases).sum(axis=0)
        missing = rng.random(time.size) < 0.1
        inner = missing & (time > 500) & (time < time.size - 500)
        answers = (fill(np.where(missing, np.nan, signal), band) for band in (0.5, None))
        yield [count, *(f"{snr(signal, answer, inner):.0f} dB" for answer in answers)]


def speed_row(name, signal, rng):
    damaged = np.where(rng.random(signal.size) < 0.1, np.nan, signal)
    calls = lambda: spline(damaged), lambda: janssen(damaged, 1024, 32), lambda: fill(damaged)
    timings = race(*calls, rounds=3)
    seconds = [timing.seconds for timing in timings]
    return [name, *map(format_seconds, seconds), f"{signal.size / RATE / seconds[-1]:.0f}"]


def runs(n, length, rng):
    """One run at a random place in each stretch of 50 runs' length: 2% of the samples."""
    stretch = 50 * length
    starts = np.arange(0, n - stretch, stretch)
    starts += rng.integers(length, stretch - 2 * length, starts.size)
    return np.isin(np.arange(n), starts[:, None] + np.arange(length))


def snr(signal, answer, missing):
    return 10 * np.log10(signal.var() / np.mean((answer - signal)[missing] ** 2))


def fill(damaged, band=None):
    answer, known = dc.fill(damaged, band=band), ~np.isnan(damaged)
    require(np.array_equal(answer[known], damaged[known]), "fill changed a known sample")
    return answer


def fill_as_file(damaged):
    """The answer, and the error that was expected of it without knowing the truth."""
    with tempfile.TemporaryDirectory() as folder:
        path, output = Path(folder, "damaged.npy"), Path(folder, "filled.npy")
        np.save(path, damaged)
        report = fill_file(path, output)
        return np.load(output), report.channels[0].expected_error


def spline(damaged):
    known = np.flatnonzero(~np.isnan(damaged))
    return scipy.interpolate.CubicSpline(known, damaged[known])(np.arange(damaged.size))


def janssen(damaged, size, order):
    """In tapered, half-overlapping frames: fit a predictor, minimise its residual, and repeat."""
    missing, known = np.pad(np.isnan(damaged), size), np.flatnonzero(~np.isnan(damaged))
    start = np.pad(np.interp(np.arange(damaged.size), known, damaged[known]), size, "reflect")
    window = np.sin(np.pi * (np.arange(size) + 0.5) / size)
    answer = np.where(missing, 0, start)
    for first in range(0, start.size - size + 1, size // 2):
        span = slice(first, first + size)
        if (at := np.flatnonzero(missing[span])).size:
            level = start[span].mean()
            frame = janssen_frame((start[span] - level) * window, at, order)
            answer[first + at] += (frame[at] + level * window[at]) * window[at]
    return answer[size:-size]


def janssen_frame(frame, at, order):
    size = scipy.fft.next_fast_len(frame.size + order, real=True)
    lags = np.abs(at[:, None] - at)
    for _ in range(JANSSEN_ROUNDS if frame.any() else 0):
        spectrum = scipy.fft.rfft(frame, size)
        correlation = scipy.fft.irfft(np.abs(spectrum) ** 2, size)[: order + 1]
        correlation[0] *= 1 + 1e-10
        predictor = scipy.linalg.solve_toeplitz(correlation[:-1], correlation[1:])
        gain = np.abs(scipy.fft.rfft(np.append(1, -predictor), size)) ** 2
        factor = scipy.linalg.cho_factor(scipy.fft.irfft(gain, size)[lags], check_finite=False)
        gradient = scipy.fft.irfft(spectrum * gain, size)[at]
        frame[at] -= scipy.linalg.cho_solve(factor, gradient, check_finite=False)
    return frame
