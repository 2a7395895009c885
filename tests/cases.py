"""Scenarios, designs and comparisons that several test files share."""

import math
from dataclasses import fields
from pathlib import Path

import numpy as np
from hypothesis import strategies as st

import farenv
from farenv.model.packing import unpack_designs
from farenv.model.parts import design_parts

ROOT = Path(__file__).parents[1]
REFERENCE = ROOT / "tests" / "data" / "reference"
SIZE_KEYS = ("num_users", "num_relay_in_antennas", "num_relay_out_antennas", "num_bs_antennas")


def sized(*sizes, **values):
    return farenv.Scenario(**dict(zip(SIZE_KEYS, sizes, strict=True)), **values)


EDGES = {
    "zero power": sized(2, 2, 2, 2, max_power_dbm="0 W", min_rate_bps=0),
    "one silent user": sized(2, 2, 2, 2, max_power_dbm=["0 W", 5], min_rate_bps=[0, 1e6]),
    "zero floor": sized(3, 2, 2, 2, min_rate_bps=0),
    "pure LoS": sized(2, 2, 2, 2, user_rician_factor="inf", bs_rician_factor="inf"),
    "pure Rayleigh": sized(2, 2, 2, 2, user_rician_factor=0, bs_rician_factor=0),
    "one of each": sized(1, 1, 1, 1),
    "more users than antennas": sized(3, 2, 2, 2),
    "tightest grid": sized(2, 4, 4, 4, region_size_m=0.15),
    "tightest diagonal": sized(2, 2, 2, 2, region_size_m=0.15 / math.sqrt(2)),
    "region fills the wall": sized(2, 2, 2, 2, wall_length_m=0.9, wall_height_m=0.9),
    "quiet BS": sized(3, 2, 2, 3, bs_noise_dbm=-200),
    "loud BS": sized(2, 2, 2, 2, bs_noise_dbm=-30, min_rate_bps=0),
}

LINKS = ("relay", "uplink", "downlink")
OBJECTIVES = ("ee", "sum-rate", "min-rate", "power")


def on_link(link, objective, **changes):
    """A named scenario of this link under this objective, with minimum rates that can be met."""
    name = "multipath" if link == "relay" else link
    return farenv.load_scenario(name, **{"objective": objective, "min_rate_bps": 2e6} | changes)


EXTREME_SNR = farenv.Scenario(
    relay_noise_dbm=-174, bs_noise_dbm=-174, bs_rician_factor="inf", max_power_dbm=23
)

scenarios = st.builds(
    sized,
    st.integers(1, 7),
    *[st.integers(1, 5)] * 3,
    max_power_dbm=st.floats(-20, 45),
    min_rate_bps=st.sampled_from([0, 1e4, 1e6, 5e6, 2e7]),
    bs_noise_dbm=st.floats(-200, -30),
    user_rician_factor=st.sampled_from([0, 1, 6.5, math.inf]),
    bs_rician_factor=st.sampled_from([0, 1, 6.5, math.inf]),
    region_size_m=st.sampled_from([0.3, 0.9, 5]),
    channel=st.sampled_from(["paper", "multipath"]),
)


def random_x(scenario, rng):
    """A design vector inside its box, with the regions near each other; spacing may be broken."""
    x = rng.uniform(*design_parts(scenario).box(-3.0))
    if scenario.has_relay:
        x[:4] = np.minimum(rng.uniform(0.1, 1.0, 4), np.tile(scenario.origin_limits_m, 2))
    return x


def reference_set(name):
    """The scenario, the draws and the scores of the best known designs."""
    scenario, draws = farenv.load_draws(REFERENCE / f"{name}.draws.json")
    best = farenv.load_designs(REFERENCE / f"{name}.best.json", scenario, draws)
    return scenario, draws, farenv.score(scenario, draws, best)


def mmse_scores(scenario, draw, x, relay="far"):
    design = unpack_designs(scenario, draw, x[None], relay)
    return farenv.score(scenario, draw, farenv.with_mmse(scenario, draw, design))


def finite_differences(function, x, step=1e-6):
    return np.array(
        [(function(x + step * e) - function(x - step * e)) / (2 * step) for e in np.eye(len(x))]
    ).T


def assert_same(first, second):
    """Two batches agree to the bit, apart from how long they took."""
    for field in fields(first):
        if field.name != "seconds":
            np.testing.assert_equal(
                getattr(first, field.name), getattr(second, field.name), err_msg=field.name
            )
