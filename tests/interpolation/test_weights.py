import numpy as np
import pytest

from dftcodes.interpolation._convolution import cosecant_convolve
from dftcodes.interpolation._weights import log_magnitudes, signs

# Direct, cyclic, negacyclic and zero-padded transforms, and the lengths where they meet.
LENGTHS = [1, 2, 3, 8, 63, 64, 65, 66, 67, 128, 134, 225, 250, 509, 1024]


def signed_chords(n):
    lags = np.arange(n)[:, None] - np.arange(n)
    return np.sign(lags) * 2 * np.sin(np.pi * np.minimum(abs(lags), n - abs(lags)) / n), lags


@pytest.mark.parametrize("n", LENGTHS)
def test_weights_are_the_product_of_chords(n, rng):
    missing = rng.random((2, 3, n)) < 0.4
    chords = signed_chords(n)[0] + np.eye(n)
    difference = log_magnitudes(missing) - missing @ np.log(np.abs(chords))
    assert np.ptp(difference, axis=-1).max() <= 4 * n * np.finfo(float).eps
    expected = np.where(missing[..., None, :], np.sign(chords), 1).prod(axis=-1)
    np.testing.assert_array_equal(signs(missing), expected)


@pytest.mark.parametrize("dtype", ["float32", "float64", "complex64", "complex128"])
@pytest.mark.parametrize("n", LENGTHS)
def test_convolution_is_the_cosecant_sum(n, dtype, rng):
    x = rng.standard_normal((2, 3, n))
    x = (x + 1j * rng.standard_normal(x.shape) if "complex" in dtype else x).astype(dtype)
    x.flags.writeable = False
    chords, lags = signed_chords(n)
    matrix = np.divide((-1.0) ** lags, chords, out=np.zeros((n, n)), where=lags != 0)
    y = cosecant_convolve(x)
    assert y.dtype == dtype
    np.testing.assert_allclose(y, x @ matrix.T, rtol=0, atol=10 * n * np.finfo(dtype).eps)
    assert cosecant_convolve(x[:0]).shape == (0, 3, n)
