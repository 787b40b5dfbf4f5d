"""Success, error and speed of each locator, and whether `ok` and `error_std` can be trusted."""

import math
import time

import numpy as np

import dftcodes as dc

from ._harness import format_seconds, print_table

# Fewer blocks for the slow locators keep the whole run to a few minutes.
BLOCKS = {"l1": 200, "exhaustive": 200}
SETTINGS = [(18, 9, 3), (18, 9, 4), (64, 33, 4), (64, 33, 8), (256, 129, 16)]


def transmit(code, errors, decibels, blocks, seed=0):
    """Uniform noise of unit variance, and errors of 0.5 to 1.5 times `decibels` above it."""
    rng = np.random.default_rng(seed)
    shape = (blocks, code.n)
    message = 3000 * rng.normal(size=(blocks, code.k))
    wrong = rng.random(shape).argsort(axis=1) < np.reshape(errors, (-1, 1))
    impulses = rng.choice([-1, 1], shape) * rng.uniform(0.5, 1.5, shape) * 10 ** (decibels / 20)
    noise = rng.uniform(-1, 1, shape) * 3**0.5
    return message, code.encode(message) + noise + wrong * impulses, wrong


def erase(received, count):
    rank = np.random.default_rng(count).random(received.shape).argsort(axis=1)
    return np.where(rank < count, np.nan, received)


def squared_errors(result, message):
    return np.mean((result.message - message) ** 2, axis=1)


def success(result, wrong):
    return np.mean((result.errors == wrong).all(axis=1))


def compare_locators():
    for n, k, errors in SETTINGS:
        code = dc.DFTCode(n, k)
        everything = transmit(code, errors, 30, 2000 if n < 100 else 500)
        for locator in dc.LOCATORS:
            if locator == "exhaustive" and math.comb(n, errors) > 1e6:
                continue
            message, received, wrong = (array[: BLOCKS.get(locator)] for array in everything)
            options = {"noise_std": 1.0, "num_errors": errors, "locator": locator}
            code.decode(received[:8], **options)
            start = time.process_time()
            result = code.decode(received, **options)
            seconds = (time.process_time() - start) / len(received)
            told = code.decode(received, wrong, noise_std=1.0, max_errors=0)
            ours, best = (squared_errors(r, message) for r in (result, told))
            yield [
                f"({n},{k}), {errors}",
                f"`{locator}`",
                f"{success(result, wrong):.3f}",
                f"{result.ok.mean():.3f}",
                f"{ours.mean():.3g} / {best.mean():.3g}",
                format_seconds(seconds),
            ]


def without_being_told():
    for n, k, errors in SETTINGS:
        code = dc.DFTCode(n, k)
        _, received, wrong = transmit(code, errors, 30, 2000 if n < 100 else 500)
        blind = code.decode(received)
        intact = code.decode(transmit(code, 0, 30, 10000)[1])
        yield [
            f"({n},{k}), {errors}",
            f"{success(code.decode(received, noise_std=1.0), wrong):.3f}",
            f"{success(blind, wrong):.3f}",
            f"{blind.noise_std:.2f}",
            f"{intact.errors.any(axis=1).mean():.2%}",
        ]


def calibration():
    """Equal shares of every count from none to twice the capacity."""
    plain = [(13, 6, 0), (18, 9, 0), (32, 17, 0), (32, 24, 0), (64, 33, 0), (64, 48, 0)]
    for n, k, erasures in [*plain, (255, 223, 0), (32, 17, 10), (64, 33, 16)]:
        code, ratios, blocks, checks = dc.DFTCode(n, k), [], 0, n - k - erasures
        for decibels in (20, 30, 40, 60):
            counts = np.arange(1500) % (checks + 1)
            message, received, _ = transmit(code, counts, decibels, len(counts), seed=decibels)
            result = code.decode(erase(received, erasures), noise_std=1.0)
            ratios.append((np.sqrt(squared_errors(result, message)) / result.error_std)[result.ok])
            blocks += len(counts)
        ratio = np.concatenate(ratios)
        few = np.arange(2000) % (max((n - k) // 8, 1) + 1)
        easy = code.decode(transmit(code, few, 40 if n < 100 else 80, len(few))[1], noise_std=1.0)
        yield [
            f"({n},{k})" + (f", {erasures} erased" if erasures else ""),
            f"{len(ratio) / blocks:.0%}",
            f"{np.sum(ratio > 10) / blocks:.2%}",
            " / ".join(f"{value:.2f}" for value in np.quantile(ratio, [0.1, 0.5, 0.9, 0.99])),
            "" if erasures else f"{np.mean(easy.ok & (easy.error_std < 2)):.1%}",
        ]


LEVELS = (15, 20, 30, 40, 60, 100)


def limits():
    settings = [(64, 33, 1), (64, 33, 8), (64, 33, 15), (255, 223, 1), (255, 223, 4)]
    for n, k, errors in [*settings, (255, 223, 12), (4096, 3584, 20), (4096, 2049, 100)]:
        code, cells = dc.DFTCode(n, k), []
        for decibels in LEVELS:
            _, received, wrong = transmit(code, errors, decibels, 200 if n < 1000 else 20)
            cells.append(f"{success(code.decode(received, noise_std=1.0), wrong):.2f}")
        yield [f"({n},{k}), {errors}", *cells]


def long_codes():
    for n in (4096, 16384, 65536, 262144):
        code, errors = dc.DFTCode(n, n - n // 8), n // 256
        message, received, wrong = transmit(code, errors, 60, max(2**20 // n, 4))
        code.decode(received[0], noise_std=1.0)
        start = time.process_time()
        result = code.decode(received, noise_std=1.0)
        seconds = (time.process_time() - start) / len(received)
        told = code.decode(received, wrong, noise_std=1.0, max_errors=0)
        ours, best = (squared_errors(r, message).mean() for r in (result, told))
        found = f"{(result.errors & wrong).sum() / wrong.sum():.3f}"
        yield [
            f"({n},{code.k}), {errors}",
            found,
            f"{ours:.3g} / {np.mean(result.error_std**2):.3g} / {best:.3g}",
            format_seconds(seconds),
        ]


def main():
    header = ["code, errors", "locator", "all found", "ok", "MSE / if told", "time a block"]
    print_table(header, compare_locators())
    header = ["code, errors", "count unknown", "noise unknown too", "`noise_std` estimate"]
    print_table([*header, "intact blocks with a false error"], without_being_told())
    header = ["code", "ok", "wrong in silence", "true / predicted error: 10, 50, 90, 99%"]
    print_table([*header, "easy blocks"], calibration())
    print_table(["code, errors", *(f"{level} dB" for level in LEVELS)], limits())
    print_table(
        ["code, errors", "errors found", "MSE / predicted / if told", "time a block"], long_codes()
    )
