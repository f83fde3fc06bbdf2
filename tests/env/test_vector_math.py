"""The kernels' logarithm and exponential, against the C library's."""

import numba
import numpy as np
import pytest

from omora_gym.compiler.fast_math import exp, log


@numba.njit
def logs(values):
    return np.array([log(value) for value in values])


@numba.njit
def exps(values):
    return np.array([exp(value) for value in values])


@pytest.mark.parametrize(("dtype", "reach"), [(np.float64, 300), (np.float32, 37)])
def test_the_logarithm_is_good_to_a_few_units_in_the_last_place(dtype, reach):
    rng = np.random.default_rng(0)
    values = np.concatenate([10 ** rng.uniform(-reach, reach, 50_000), rng.uniform(0.5, 2, 50_000)])
    values = np.append(values, 1).astype(dtype)
    expected = np.log(values.astype(np.float64))
    np.testing.assert_allclose(logs(values), expected, rtol=3 * np.finfo(dtype).eps)


def test_the_exponential_is_good_to_a_few_units_in_the_last_place():
    values = np.append(np.random.default_rng(0).uniform(-700, 700, 100_000), 0)
    np.testing.assert_allclose(exps(values), np.exp(values), rtol=3 * np.finfo(float).eps)
    assert exps(values)[-1] == 1
