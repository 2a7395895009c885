import itertools

import numpy as np
import pytest

import classical
import farenv


def test_the_lambert_w_optimum_of_a_single_link():
    result = classical.solve_power_control([[1000]], 1, power_cost=4, circuit_power=1)
    assert result.power[0] == pytest.approx(0.0740436, abs=2e-5)
    assert result.efficiency == pytest.approx(4.8061874, abs=1e-7)


@pytest.mark.parametrize("floor", [0, 0.3])
@pytest.mark.parametrize("seed", range(4))
def test_two_links_against_a_grid(seed, floor):
    gains = 30 * np.random.default_rng(seed).exponential(size=(2, 2)) + 20 * np.eye(2)
    powers = np.array(list(itertools.product(np.linspace(0, 1, 400) ** 2, repeat=2)))
    sinr = powers * np.diag(gains) / (1 + powers[:, ::-1] * [gains[0, 1], gains[1, 0]])
    best = np.max(
        np.log2(1 + sinr).sum(axis=1) / (3 * powers.sum(axis=1) + 1) * np.all(sinr >= floor, axis=1)
    )
    result = classical.solve_power_control(gains, power_cost=3, min_sinr=floor, restarts=3)
    assert result.feasible and best * 0.9999 <= result.efficiency <= best * 1.02


def test_impossible_floors_and_bad_input():
    assert not classical.solve_power_control(np.ones((2, 2)), 100, min_sinr=1.5).feasible
    assert not classical.solve_power_control(np.eye(2), 1, min_sinr=1.5).feasible
    for gains in ([[1, 2]], [[-1]], [[np.nan]]):
        with pytest.raises(farenv.InputError, match="square matrix"):
            classical.solve_power_control(gains)
