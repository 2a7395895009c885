import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import farenv
from farenv.files.batches import read_draws
from farenv.files.entries import stack_entries
from farenv.model.channel import build_channel
from farenv.model.designs import design_shapes
from farenv.model.packing import unpack_designs
from tests.cases import REFERENCE, random_x, scenarios, sized

CASES = [
    case
    for name in ("scores.json", "path-scores.json")
    for case in json.loads((REFERENCE / name).read_text())
]


@pytest.mark.parametrize("case", CASES, ids=[case["name"] for case in CASES])
def test_reference_scores(case):
    scenario = farenv.Scenario(**case["scenario"])
    draw = read_draws(scenario, [case["draw"]])
    design = farenv.Designs(**stack_entries([case["design"]], design_shapes(scenario)))
    scores, expected = farenv.score(scenario, draw, design), case["expected"]
    assert scores.ee_mbit_per_j[0] == pytest.approx(expected["ee_mbit_per_j"], rel=1e-8)
    assert scores.rates_bps[0] == pytest.approx(expected["rates_bps"], rel=1e-8)
    assert set(scores.broken[0]) == set(expected["broken"])
    assert scores.feasible[0] == (not expected["broken"])
    if "mmse" in case["name"]:
        derived = farenv.score(scenario, draw, farenv.with_mmse(scenario, draw, design))
        assert derived.rates_bps[0] == pytest.approx(expected["rates_bps"], rel=1e-8)


@given(scenarios, st.integers(0, 99))
def test_no_combiner_beats_mmse_and_its_length_is_free(scenario, seed):
    rng, draw = np.random.default_rng(seed), farenv.sample_draws(scenario, 1, seed)
    best = farenv.with_mmse(scenario, draw, unpack_designs(scenario, draw, random_x(scenario, rng)[None]))
    sinr = farenv.score(scenario, draw, best).sinr
    other = replace(best, combiners=best.combiners + 1e-3 * rng.normal(size=best.combiners.shape))
    assert np.all(farenv.score(scenario, draw, other).sinr <= sinr * (1 + 1e-6))
    longer = replace(best, combiners=best.combiners * 1e200j)
    np.testing.assert_allclose(farenv.score(scenario, draw, longer).sinr, sinr, rtol=1e-6)


def test_scaling_all_powers_and_noises_changes_no_sinr():
    quiet, loud = farenv.Scenario(), farenv.Scenario(max_power_dbm=65, relay_noise_dbm=-30, bs_noise_dbm=-44)
    draws = farenv.sample_draws(quiet, 5)
    first, second = (farenv.score(s, draws, farenv.starting_designs(s, draws)).sinr for s in (quiet, loud))
    np.testing.assert_allclose(first, second, rtol=1e-9)


def test_single_link_closed_form():
    scenario = sized(1, 1, 1, 1, user_rician_factor="inf", bs_rician_factor="inf")
    draw = farenv.sample_draws(scenario, 1)
    design = farenv.starting_designs(scenario, draw)
    channel = build_channel(scenario, draw, design)
    bs_gain, user_gain = channel.bs_gain[0], channel.user_gain[0, 0]
    sinr = 10**-2.5 * bs_gain * user_gain / (10**-13.4 + bs_gain * 1e-12)
    assert farenv.score(scenario, draw, design).sinr[0, 0] == pytest.approx(sinr, rel=1e-10)


@pytest.mark.parametrize("field", ["relay_in_origin_m", "user_antennas_m", "bs_antennas_m", "power_w"])
def test_a_limit_holds_to_a_billionth(field):
    scenario = sized(1, 1, 1, 1, min_rate_bps=0)
    draw = farenv.sample_draws(scenario, 1)
    design = farenv.starting_designs(scenario, draw)
    for value, broken in ((-0.5e-9, ()), (-2e-9, (field,))):
        moved = replace(design, **{field: np.full_like(getattr(design, field), value)})
        assert farenv.score(scenario, draw, moved).broken == (broken,)


def test_a_zero_combiner_hears_nothing_and_counts_as_zero():
    scenario = farenv.Scenario()
    draws = farenv.sample_draws(scenario, 2)
    designs = farenv.starting_designs(scenario, draws)
    designs.combiners[0, :, 1] = 0
    scores = farenv.score(scenario, draws, designs)
    assert scores.rates_bps[0, 1] == 0
    assert scores.ee_mbit_per_j[0] > 0 == scores.counted_ee_mbit_per_j[0]


def test_upper_limits_spacing_and_floors_hold_to_their_tolerances():
    scenario = sized(1, 1, 1, 2, min_rate_bps=0)
    draw = farenv.sample_draws(scenario, 1)
    design = farenv.starting_designs(scenario, draw)
    rate_bps = farenv.score(scenario, draw, design).rates_bps[0, 0]
    for share, is_broken in ((0.5, False), (2, True)):
        beyond = share * 1e-9
        for name, value in [
            ("relay_out_origin_m", [[0, 4.1 + beyond]]),
            ("user_antennas_m", [[[0.9 + beyond, 0]]]),
            ("bs_antennas_m", [[[0, 0], [0.15 - beyond, 0]]]),
            ("power_w", [[10**-2.5 + beyond]]),
        ]:
            moved = replace(design, **{name: np.array(value)})
            assert farenv.score(scenario, draw, moved).broken == ((name,) * is_broken,)
        strict = scenario.replace(min_rate_bps=rate_bps * (1 + share * 1e-6))
        assert farenv.score(strict, draw, design).broken == (("rate",) * is_broken,)


def test_the_least_sinr_and_the_worth_of_a_nat():
    scenario = farenv.Scenario(min_rate_bps="30 Mbps", bs_power_dbm="3 W", relay_power_dbm="2 W")
    np.testing.assert_allclose(scenario.min_sinrs, 7)
    assert scenario.mbit_per_j_per_nat == pytest.approx(10 * np.log2(np.e) / 5)


@pytest.mark.parametrize(
    ("relay", "largest_gain", "noise_w", "element_w"),
    [
        ("sris", 0.9, 1e-9, 10**-2.5),
        ("sris-passive", 0.9, 0, 10**-2.5),
        ("afr", 1, 1e-9, 0.1),
        ("afr-amplifying", None, 1e-9, 0.1),
    ],
)
def test_single_link_closed_form_of_each_baseline(relay, largest_gain, noise_w, element_w):
    scenario = sized(
        1, 1, 1, 1, user_rician_factor="inf", bs_rician_factor="inf", relay_noise_dbm=-60, min_rate_bps=0
    )
    draw = farenv.sample_draws(scenario, 1)
    start = farenv.starting_designs(scenario, draw)
    channel = build_channel(scenario, draw, start)
    bs_gain, heard_w = channel.bs_gain[0], 10**-2.5 * channel.user_gain[0, 0]
    gain = largest_gain or (heard_w + noise_w) ** -0.5  # the amplifier then sends its limit, 1 W
    at_limit, beyond = (
        farenv.score(scenario, draw, replace(start, relay=relay, relay_gains=np.array([[1j * each]])))
        for each in (gain, gain * (1 + 1e-6))
    )
    through = bs_gain * gain**2
    assert at_limit.sinr[0, 0] == pytest.approx(
        through * heard_w / (10**-13.4 + through * noise_w), rel=1e-10
    )
    assert at_limit.total_power_w[0] == pytest.approx(10**-2.5 + 10**0.9 + 2 * element_w + (not largest_gain))
    assert (at_limit.broken, beyond.broken) == (((),), (("relay_gains",),))
