"""Pooled readings, against NumPy's mean and standard deviation."""

import numpy as np

from cmpsowv_jax.operators.compare.readings import joined, no_readings


def test_readings_pool_over_batches_and_an_exact_value_stays_exact():
    random, readings = np.random.default_rng(0), no_readings(2)
    values = np.column_stack([1e6 + random.normal(size=12), np.full(12, -0.1)])
    counted = np.array([0, 0, 0, 0, 1, 0, 1, 1, 1, 1, 0, 1], bool)
    values[~counted] = np.nan
    for rows in np.split(np.arange(12), 3):
        assert np.isinf(readings.error).all() == (rows[0] <= 4)
        readings = joined(readings, values[rows], counted[rows])
    assert readings.count == 6 and readings.mean[1] == -0.1
    np.testing.assert_allclose(readings.mean, values[counted].mean(axis=0), rtol=1e-15)
    errors = values[counted].std(axis=0, ddof=1) / 6**0.5
    np.testing.assert_allclose(readings.error, errors, rtol=1e-8, atol=1e-15)
