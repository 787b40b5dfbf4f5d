import numpy as np
import pytest

from dftcodes import channels as ch

SOURCES = [
    ch.GaussianSource(),
    ch.UniformSource(),
    ch.GaussMarkovSource(0.5),
    ch.RecordedSource(1e200 * np.sin(np.arange(999.0))),
]


@pytest.mark.parametrize("source", SOURCES, ids=lambda source: type(source).__name__)
@pytest.mark.parametrize("field", ["real", "complex"])
def test_a_source_has_unit_power_and_keeps_below_its_peak(source, field, rng):
    messages = source(20_000, 7, rng, field=field)
    assert messages.shape == (20_000, 7)
    assert np.iscomplexobj(messages) == (field == "complex")
    assert np.mean(np.abs(messages) ** 2, axis=0) == pytest.approx(1, rel=0.05)
    part_rms = np.sqrt(0.5) if field == "complex" else 1
    assert np.abs(messages.real).max() <= source.peak * part_rms * (1 + 1e-12)


@pytest.mark.parametrize("correlation", [0.9, -0.6, 0.0, 1.0])
def test_gauss_markov_covariance(correlation, rng):
    messages = ch.GaussMarkovSource(correlation)(40_000, 11, rng)
    lags = np.abs(np.subtract.outer(np.arange(11), np.arange(11)))
    np.testing.assert_allclose(np.cov(messages.T), correlation**lags, atol=0.035)


def test_a_recording_gives_consecutive_samples_without_its_gaps(rng):
    source = ch.RecordedSource([0, 1, np.nan, 2, 3, 4])
    messages = np.rint(source(50, 7, rng) * np.sqrt(6))
    assert (np.diff(messages) % 5 == 1).all()
    assert set(messages[:, 0]) == {0, 1, 2, 3, 4}
