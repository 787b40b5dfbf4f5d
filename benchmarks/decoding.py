"""Decoding beside conjugate gradients, dense least squares and Reed-Solomon."""

import time

import numpy as np
import scipy.fft
from scipy.sparse.linalg import LinearOperator, cg

import dftcodes as dc

from ._harness import Row, at_least, check, print_rows, race, require

NOISE = 1e-3


def scattered(rng, blocks, n, count):
    return rng.random((blocks, n)).argsort(axis=1) < count


def rms(difference):
    return np.sqrt(np.mean(np.abs(difference) ** 2))


def long_block(rng):
    """The peer runs just until it is as near the least-squares answer as we are."""
    n, k = 65536, 32768
    code = dc.DFTCode(n, k, "complex")
    message, noise = (rng.normal(size=(size, 2)) @ [1, 1j] / 2**0.5 for size in (k, n))
    erased = scattered(rng, 1, n, n // 4)[0]
    received = (code.encode(message) + NOISE * noise) * ~erased

    def normal(spectrum):
        return scipy.fft.fft(scipy.fft.ifft(spectrum, n) * ~erased, overwrite_x=True)[:k]

    def peer(steps, watch=None):
        operator, right = LinearOperator((k, k), normal, dtype=complex), scipy.fft.fft(received)[:k]
        return cg(operator, right, rtol=1e-14, maxiter=steps, callback=watch)[0]

    def to_message(spectrum):
        return scipy.fft.ifft(spectrum) * k / n

    def ours():  # a new code each time, so that nothing is kept from the pattern
        return dc.DFTCode(n, k, "complex").decode(received, erased, noise_std=NOISE).message

    exact, distances, errors = peer(6000), [], []
    best_error = rms(to_message(exact) - message)
    our_distance = rms(ours() - to_message(exact))
    require(our_distance < 1e-3 * best_error, "the long block is not the least-squares answer")
    sent = scipy.fft.fft(message) * n / k

    def watch(spectrum):
        distances.append(np.linalg.norm(spectrum - exact) / n)
        errors.append(np.linalg.norm(spectrum - sent) / n)

    peer(6000, watch)
    as_near = np.flatnonzero(np.array(distances) > our_distance)[-1] + 2
    good_enough = np.flatnonzero(np.array(errors) > 10 ** (0.1 / 20) * best_error)[-1] + 2
    us, strict, loose = race(ours, lambda: peer(as_near), lambda: peer(good_enough), rounds=2)
    work = "(65536,32768), complex, 25% erased"
    accuracy = f"{our_distance:.0e} from least squares"
    name = f"SciPy CG to the same error ({as_near} steps)"
    yield Row(work, name, us.seconds, strict.seconds, at_least(15), accuracy)
    name = f"SciPy CG to within 0.1 dB ({good_enough} steps)"
    yield Row("the same", name, us.seconds, loose.seconds, accuracy=accuracy)


def short_blocks(rng):
    code, blocks = dc.DFTCode(64, 33), 5000
    erased = scattered(rng, blocks, 64, 8)
    received = code.encode(rng.normal(size=(blocks, 33))) + NOISE * rng.normal(size=(blocks, 64))
    columns = code.G.T.copy()

    def peer():
        pairs = zip(received, ~erased, strict=True)
        return [np.linalg.lstsq(columns[kept], block[kept])[0] for block, kept in pairs]

    only, default, loop = race(
        lambda: code.decode(received, erased, max_errors=0).message,
        lambda: code.decode(received, erased),
        peer,
        seconds=10,
    )
    error = check("decode", only.answer, loop.answer, 1e-9)
    work = f"(64,33), {blocks:,} blocks, 8 erasures, a pattern a block"
    yield Row(work, "a loop of `lstsq`", only.seconds, loop.seconds, at_least(30), error)
    clean = ~default.answer.errors.any(axis=1)
    require(clean.mean() > 0.99, "too many false errors")
    error = check("decode", default.answer.message[clean], np.array(loop.answer)[clean], 1e-9)
    work = "the same, also looking for errors"
    yield Row(work, "a loop of `lstsq`", default.seconds, loop.seconds, accuracy=error)


def with_errors(rng):
    import galois
    import numba

    numba.set_num_threads(1)  # galois would use every core
    code, rival, blocks = dc.DFTCode(255, 223), galois.ReedSolomon(255, 223), 5000
    wrong = scattered(rng, blocks, 255, 4)
    message = rng.normal(size=(blocks, 223))
    impulses = rng.choice([-1, 1], wrong.shape) * rng.uniform(0.5, 1.5, wrong.shape)
    received = code.encode(message) + 1e-6 * rng.normal(size=wrong.shape) + wrong * impulses
    symbols = rival.field(rng.integers(256, size=(blocks, 223)))
    damaged = rival.encode(symbols) + rival.field(wrong * rng.integers(1, 256, wrong.shape))
    ours, peer = race(lambda: code.decode(received), lambda: rival.decode(damaged), rounds=3)
    check("galois", peer.answer, symbols)
    found = (ours.answer.errors == wrong).all(axis=1).mean()
    require(found > 0.98, f"only {found:.1%} of blocks had their errors located")
    work = f"(255,223), {blocks:,} blocks, 4 errors 120 dB above the noise, count unknown"
    accuracy = f"{found:.1%} of blocks located"
    yield Row(work, "`galois` Reed-Solomon", ours.seconds, peer.seconds, at_least(5), accuracy)


def two_threads(rng):
    code = dc.DFTCode(64, 33)
    for blocks, erasures, errors in [(200_000, 8, 0), (20_000, 0, 4)]:
        damage = scattered(rng, blocks, 64, erasures + errors)
        received = code.encode(rng.normal(size=(blocks, 33))) + damage
        received += NOISE * rng.normal(size=received.shape)
        options = {"erasures": damage, "max_errors": 0} if erasures else {}

        def decode(workers, received=received, options=options):
            return code.decode(received, noise_std=NOISE, workers=workers, **options).message

        two, one = race(lambda: decode(2), lambda: decode(1), seconds=15, clock=time.perf_counter)
        damaged = f"{erasures} erasures" if erasures else f"{errors} errors"
        work = f"(64,33), {blocks:,} blocks, {damaged}, 2 threads"
        error = check("2 threads", two.answer, one.answer, 1e-12)
        yield Row(work, "1 thread", two.seconds, one.seconds, at_least(1.7), error)


def main():
    cases = (long_block, short_blocks, with_errors, two_threads)
    print_rows(row for case in cases for row in case(np.random.default_rng(0)))
