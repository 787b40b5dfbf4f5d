import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dftcodes.channels import LloydMaxQuantizer, UniformQuantizer


@given(st.integers(1, 8), st.booleans(), st.floats(-3, 3))
def test_uniform_takes_the_nearest_level_and_counts_overload(bits, mid_tread, value):
    quantizer = UniformQuantizer(bits, 2.0, mid_tread=mid_tread)
    levels = quantizer.decode(np.arange(2**bits))
    sent = quantizer([value])
    error = abs(sent.samples[0] - value)
    assert error == pytest.approx(np.abs(levels - value).min(), abs=1e-15)
    assert (0 in levels) == mid_tread
    if abs(error - quantizer.step / 2) > 1e-15:
        assert sent.overloads[0] == (error > quantizer.step / 2)


def test_the_widest_words_do_not_wrap():
    words = UniformQuantizer(32).encode([-np.inf, -1e308, 0, 1, 1e308])
    assert words.tolist() == [0, 0, 2**31, 2**32 - 1, 2**32 - 1]


@pytest.mark.parametrize("bits", [4, 16, 32])
def test_uniform_noise_is_a_twelfth_of_the_squared_step_in_each_part(bits, rng):
    values = rng.uniform(-1, 1, 50_000) + 1j * rng.uniform(-1, 1, 50_000)
    sent = UniformQuantizer(bits)(values)
    assert sent.noise_std**2 == pytest.approx(2 * (2 / 2**bits) ** 2 / 12, rel=1e-12, abs=0)
    assert np.std(sent.samples - values) / sent.noise_std == pytest.approx(1, rel=0.01)


def test_dither_makes_the_error_independent_of_the_signal(rng):
    quantizer = UniformQuantizer(3, dither=True)
    error = quantizer(np.full(50_000, 0.01), rng).samples - 0.01
    assert abs(error.mean()) < 5 * quantizer.noise_std / np.sqrt(error.size)
    assert error.std() == pytest.approx(quantizer.noise_std, rel=0.01)


def test_one_gaussian_bit_has_its_closed_form():
    quantizer = LloydMaxQuantizer.gaussian(1, std=3)
    assert quantizer.levels == pytest.approx(3 * np.sqrt(2 / np.pi) * np.array([-1, 1]))
    assert quantizer.noise_std**2 == pytest.approx(9 * (1 - 2 / np.pi))


@pytest.mark.parametrize("bits", range(10, 17))
def test_many_gaussian_bits_reach_the_panter_dite_limit(bits):
    distortion = LloydMaxQuantizer.gaussian(bits).noise_std ** 2
    assert distortion * 4**bits == pytest.approx(np.sqrt(3) * np.pi / 2, rel=0.005)


@pytest.mark.parametrize("bits", [2, 4])
def test_training_on_gaussian_samples_finds_the_gaussian_optimum(bits, rng):
    values = rng.standard_normal(400_000)
    exact, trained = LloydMaxQuantizer.gaussian(bits), LloydMaxQuantizer.fit(values, bits)
    assert trained.levels == pytest.approx(exact.levels, abs=0.05)
    assert trained.noise_std == pytest.approx(exact.noise_std, rel=0.01)
    assert np.std(exact(values).samples - values) == pytest.approx(exact.noise_std, rel=0.01)


def test_training_on_few_distinct_values_loses_nothing():
    values = np.repeat([-1.0, 0.0, 5.0], [10, 1000, 10])
    assert LloydMaxQuantizer.fit(values, 3)(values).samples == pytest.approx(values)
