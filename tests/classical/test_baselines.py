from dataclasses import replace

import numpy as np
import pytest

import classical
import farenv
from farenv.model.channel import build_channel
from tests.cases import sized

POWER_W, RELAY_NOISE_W, BS_NOISE_W, BS_W = 10**-2.5, 1e-12, 10**-13.4, 10**0.9
# Pure LoS, one user and a wall with no room to move: coherent phases are the optimum.
LOS = sized(
    1, 4, 4, 3, user_rician_factor="inf", bs_rician_factor="inf", wall_length_m=0.9, wall_height_m=0.9
)
DRAW = farenv.sample_draws(LOS, 1, 3)
CHANNEL = build_channel(LOS, DRAW, classical.solve_fixed(LOS, DRAW))
USER_GAIN, BS_GAIN = CHANNEL.user_gain[0, 0], CHANNEL.bs_gain[0]


def coherent_rate_mbps(gain_squared, relay_noise_w):
    through = 3 * BS_GAIN * gain_squared
    return 10 * np.log2(1 + through * 16 * POWER_W * USER_GAIN / (BS_NOISE_W + through * 4 * relay_noise_w))


def solved_ee(relay, scenario=LOS):
    return farenv.score(
        scenario, DRAW, classical.solve_baseline(scenario, DRAW, relay, effort="low")
    ).counted_ee_mbit_per_j[0]


@pytest.mark.parametrize(
    ("relay", "amplitude", "noise_w", "element_w"),
    [
        ("sris", 0.9, RELAY_NOISE_W, 10**-2.5),
        ("sris-passive", 0.9, 0, 10**-2.5),
        ("afr", 1, RELAY_NOISE_W, 0.1),
    ],
)
def test_coherent_closed_form(relay, amplitude, noise_w, element_w):
    expected = coherent_rate_mbps(amplitude**2, noise_w) / (POWER_W + BS_W + 8 * element_w)
    assert solved_ee(relay) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("limit_w", [1.0, 1e-4])
def test_the_amplifier_pays_for_its_power_and_keeps_its_limit(limit_w):
    transmit_w = np.geomspace(1e-9, limit_w, 20_000)
    rates = coherent_rate_mbps(transmit_w / (4 * POWER_W * USER_GAIN + 4 * RELAY_NOISE_W), RELAY_NOISE_W)
    expected = np.max(rates / (POWER_W + BS_W + 0.8 + transmit_w))
    assert solved_ee("afr-amplifying", LOS.replace(af_max_power_dbm=f"{limit_w} W")) == pytest.approx(
        expected, rel=1e-5
    )


@pytest.mark.parametrize("relay", ["sris", "afr-amplifying"])
def test_arrays_stay_fixed_floors_hold_and_too_much_gain_is_broken(relay):
    scenario = farenv.load_scenario("crowded")
    draws = farenv.sample_draws(scenario, 2)
    designs = classical.solve_baseline(scenario, draws, relay, effort="low")
    np.testing.assert_array_equal(
        designs.relay_in_antennas_m, classical.solve_fixed(scenario, draws).relay_in_antennas_m
    )
    assert farenv.score(scenario, draws, designs).feasible.all()
    assert (
        "relay_gains"
        in farenv.score(scenario, draws, replace(designs, relay_gains=designs.relay_gains * 1e3)).broken[0]
    )


@pytest.mark.parametrize("channel", ["paper", "multipath"])
def test_one_ascent_reaches_a_local_optimum_that_restarts_can_only_improve(channel):
    scenario = farenv.Scenario(channel=channel)
    draws = farenv.sample_draws(scenario, 3)
    once, searched = (
        classical.solve_baseline(scenario, draws, "afr", restarts=each) for each in (False, True)
    )
    reached = farenv.score(scenario, draws, once).counted_ee_mbit_per_j
    assert np.all(reached > 0)
    assert np.all(farenv.score(scenario, draws, searched).counted_ee_mbit_per_j >= reached * 0.999)
    for turn in 0.05 * np.vstack([np.eye(4), -np.eye(4)]):
        turned = farenv.with_mmse(
            scenario, draws, replace(once, relay_gains=once.relay_gains * np.exp(1j * turn))
        )
        assert np.all(farenv.score(scenario, draws, turned).counted_ee_mbit_per_j < reached * 1.0001)
