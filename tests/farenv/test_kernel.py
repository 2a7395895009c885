import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import farenv
from farenv.kernel.algebra import phasor
from farenv.kernel.packing import new_workspace, pack_draws
from farenv.kernel.receivers import rates_and_jacobian
from tests.cases import finite_differences, mmse_scores, random_x, scenarios, sized


def kernel(scenario, draw, x):
    links, users, nlos = pack_draws(scenario, draw)
    return rates_and_jacobian(links, users[0], nlos[0], x, new_workspace(scenario))


def test_phasor():
    for angle in np.linspace(-700, 700, 4001):
        assert abs(phasor(angle) - np.exp(1j * angle)) < 2e-13


@given(scenarios, st.integers(0, 99))
def test_rates_agree_with_the_scoring_function(scenario, seed):
    draw, x = farenv.sample_draws(scenario, 1, seed), random_x(scenario, np.random.default_rng(seed))
    expected = np.log1p(mmse_scores(scenario, draw, x).sinr[0])
    np.testing.assert_allclose(kernel(scenario, draw, x)[0], expected, rtol=2e-5)


@pytest.mark.parametrize(
    "scenario",
    [
        farenv.Scenario(),
        sized(1, 1, 1, 1),
        sized(3, 5, 2, 4),
        sized(6, 3, 4, 2, max_power_dbm=20),
        sized(2, 3, 3, 3, bs_noise_dbm=-174),
    ],
)
def test_jacobian_against_finite_differences(scenario):
    draw, x = farenv.sample_draws(scenario, 1), random_x(scenario, np.random.default_rng(0))
    expected = finite_differences(lambda x: np.log1p(mmse_scores(scenario, draw, x).sinr[0]), x)
    np.testing.assert_allclose(kernel(scenario, draw, x)[1], expected, rtol=1e-5, atol=1e-6)
