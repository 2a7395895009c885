"""The model on torch tensors: values against numpy, gradients against the kernel and finite differences."""

from dataclasses import replace

import numpy as np
import pytest
import torch

import farenv
from farenv.kernel.physics.evaluator import Evaluator
from farenv.model.channel import Propagation, fit_beamformers
from farenv.model.packing import designs_at, pack_designs, unpack_designs
from farenv.model.parts import design_parts
from farenv.model.scoring import measure
from tests.cases import EDGES, EXTREME_SNR, sized

LINKS = {name: farenv.load_scenario(name) for name in ("default", "multipath", "uplink", "downlink")}
LINKS["downlink"] = LINKS["downlink"].replace(user_region_m=0.3)
CASES = LINKS | EDGES | {"extreme SNR": EXTREME_SNR}


def shaken(scenario, count=3):
    """Draws, and design vectors near the common start whose powers are below their limits."""
    draws, rng = farenv.sample_draws(scenario, count), np.random.default_rng(0)
    x = pack_designs(scenario, farenv.starting_designs(scenario, draws))
    x += rng.uniform(0, 0.02, x.shape)
    x[:, design_parts(scenario).powers] -= rng.uniform(0.1, 1, (count, scenario.num_users))
    return draws, x


def mmse_scores(scenario, draws, designs):
    return farenv.score(scenario, draws, farenv.with_mmse(scenario, draws, designs))


@pytest.mark.parametrize("scenario", CASES.values(), ids=CASES)
def test_values_are_those_of_numpy_and_gradients_those_of_the_kernel(scenario):
    draws, x = shaken(scenario)
    point = torch.tensor(x, requires_grad=True)
    scores = mmse_scores(scenario, draws, designs_at(scenario, point))
    expected = mmse_scores(scenario, draws, designs_at(scenario, x))
    for name in ("value", "ee_mbit_per_j", "sinr", "rates_bps", "total_power_w", "counted_value"):
        np.testing.assert_allclose(getattr(scores, name).detach(), getattr(expected, name), rtol=1e-7)
    assert scores.broken == expected.broken and repr(scores) == repr(expected)

    weights = np.arange(1.0, 1 + scenario.num_users)
    (torch.log1p(scores.sinr) * torch.tensor(weights)).sum().backward()
    _, gradient = Evaluator(scenario, draws).rates_and_gradient(x, weights)
    tolerance = 1e-2 if scenario is EXTREME_SNR else 1e-7  # there, rounding is as large as the noise
    np.testing.assert_allclose(point.grad, gradient, atol=tolerance * np.abs(gradient).max() + 1e-12)


@pytest.mark.parametrize("link", ["relay", "uplink", "downlink"])
@pytest.mark.parametrize("objective", ["ee", "sum-rate", "min-rate", "power"])
def test_gradients_by_powers_and_beamformers_match_finite_differences(link, objective):
    scenario = farenv.Scenario(num_users=2, num_bs_antennas=2, link=link, objective=objective)
    draws = farenv.sample_draws(scenario, 1)
    start, field = farenv.starting_designs(scenario, draws), scenario.link_kind.beamformer_field

    def value(power_mw, beamformers):
        return farenv.score(
            scenario, draws, replace(start, power_w=power_mw / 1e3, **{field: beamformers})
        ).value

    power_mw = torch.tensor([[1.0, 2.0]], dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(
        value, (power_mw, torch.tensor(getattr(start, field) + 0.1, requires_grad=True))
    )


@pytest.mark.parametrize("link", ["relay", "uplink", "downlink"])
def test_mmse_beamformers_have_first_and_second_derivatives_where_singular_values_are_equal(link):
    # Two users on one line of sight: the channel has rank 1, and three singular values are 0.
    scenario = farenv.Scenario(num_users=2, link=link, user_rician_factor="inf", max_power_dbm=-30)
    draws = farenv.sample_draws(scenario, 1)
    arrival = "relay_aoa_rad" if link == "relay" else "user_aoa_rad"
    draws = replace(draws, **{arrival: getattr(draws, arrival)[:, [0, 0]]})
    start = farenv.starting_designs(scenario, draws)

    def beamformers(positions_m):
        designs = farenv.with_mmse(scenario, draws, replace(start, bs_antennas_m=positions_m))
        return torch.view_as_real(getattr(designs, scenario.link_kind.beamformer_field))

    positions_m = torch.tensor(start.bs_antennas_m, requires_grad=True)
    assert torch.autograd.gradcheck(beamformers, positions_m, fast_mode=True)
    assert torch.autograd.gradgradcheck(beamformers, positions_m, fast_mode=True)


@pytest.mark.parametrize("name", ["default", "uplink", "downlink"])
@pytest.mark.parametrize("silent", [[0], [0, 1, 2, 3]])
def test_the_slope_at_zero_power_is_that_of_a_little_power(name, silent):
    scenario = LINKS[name]
    draws, x = shaken(scenario, 1)
    designs = designs_at(scenario, x)
    designs.power_w[:, silent] = 0
    power_w = torch.tensor(designs.power_w, requires_grad=True)
    mmse_scores(scenario, draws, replace(designs, power_w=power_w)).rates_bps.sum().backward()
    step_w = 1e-7 * scenario.max_powers_w[0]
    louder = replace(designs, power_w=designs.power_w + np.array([step_w, 0, 0, 0]))
    before, after = (mmse_scores(scenario, draws, each).rates_bps.sum() for each in (designs, louder))
    assert power_w.grad[0, 0] == pytest.approx((after - before) / step_w, rel=1e-2)


def test_a_blocked_user_and_zero_combiners_have_finite_gradients():
    scenario = LINKS["uplink"]
    draws, x = shaken(scenario, 1)
    draws.user_shadowing[:, 0] = 0
    point = torch.tensor(x, requires_grad=True)
    designs = designs_at(scenario, point)
    total = sum(f(scenario, draws, designs).rates_bps.sum() for f in (mmse_scores, farenv.score))
    total.backward()
    assert point.grad.isfinite().all() and point.grad.any()


def test_a_blocked_user_behind_the_relay_has_finite_gradients():
    draws, x = shaken(LINKS["default"], 1)
    draws.user_shadowing[:, 0] = 0
    point = torch.tensor(x, requires_grad=True)
    mmse_scores("default", draws, designs_at(LINKS["default"], point)).value.backward()
    _, gradient = Evaluator(LINKS["default"], draws).rates_and_gradient(x)
    assert (
        point.grad.isfinite().all() and (point.grad[:, :4].sign().numpy() == np.sign(gradient[:, :4])).all()
    )


@pytest.mark.parametrize("relay", ["sris", "afr-amplifying"])
def test_the_other_relays_score_alike_on_tensors(relay):
    scenario = sized(2, 3, 2, 2)
    draws, x = shaken(scenario)
    designs = unpack_designs(scenario, draws, np.hstack([x, np.full((3, 3), -0.5)]), relay)
    scores, expected = (mmse_scores(scenario, draws, each) for each in (designs.to_torch(), designs))
    np.testing.assert_allclose(scores.value, expected.value, rtol=1e-9)


@pytest.mark.parametrize("scenario", LINKS.values(), ids=LINKS)
def test_no_array_is_left_on_the_cpu(scenario):
    # Torch's "meta" device holds no values, but like a GPU it refuses to mix with tensors on the CPU.
    draws, x = shaken(scenario)
    designs = designs_at(scenario, x).to_torch("meta")
    channel = Propagation(scenario, draws, "meta").channel(designs)
    value = scenario.goal.value(measure(scenario, channel, fit_beamformers(channel, designs))[1])
    assert (value.device.type, value.shape) == ("meta", (3,))


def test_single_precision_is_widened_and_many_draws_are_joined(tmp_path):
    scenario = LINKS["uplink"]
    draws = farenv.sample_draws(scenario, 130)
    start = farenv.starting_designs(scenario, draws)
    positions_m = torch.tensor(start.bs_antennas_m, dtype=torch.float32, requires_grad=True)
    designs = farenv.with_mmse(scenario, draws, replace(start, bs_antennas_m=positions_m))
    scores = farenv.score(scenario, draws, designs)
    scores.value.sum().backward()
    assert scores.value.dtype == torch.float64 and positions_m.grad.flatten(1).any(dim=1).all()
    farenv.save_designs(tmp_path / "x.npz", scenario, draws, designs)
    stored = farenv.load_designs(tmp_path / "x.npz", scenario, draws)
    np.testing.assert_allclose(
        farenv.score(scenario, draws, stored).value, scores.to_numpy().value, rtol=1e-9
    )
