import numpy as np
import pytest
from scipy.special import j0

import classical
import farenv
from farenv.kernel.search.local import LocalSearch, Space
from farenv.model.parts import design_parts
from tests.cases import LINKS, OBJECTIVES, finite_differences, on_link, random_x, reference_set


def scored(solver, scenario, draws, *start, **settings):
    return farenv.score(scenario, draws, solver(scenario, draws, *start, **settings))


@pytest.mark.parametrize("name", ["downlink", "downlink-line", "uplink", "uplink-power"])
def test_fast_reaches_the_best_known(name):
    scenario, draws, best = reference_set(name)
    scores = scored(classical.solve_fast, scenario, draws)
    assert scores.feasible.all() and best.feasible.all()
    if scenario.objective == "power":
        assert np.mean(scores.value - best.value) <= 0.1
    else:
        assert np.mean(scores.value / best.value) >= 0.99


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("link", LINKS)
def test_the_lagrangians_gradient(link, objective):
    weights = {"rate_weights": [1, 2, 0.5, 3]} if objective in ("ee", "sum-rate") else {}
    scenario, rng = on_link(link, objective, min_rate_bps=3e7, **weights), np.random.default_rng(0)
    space, x = Space(scenario), random_x(scenario, rng)
    x[space.parts.powers] -= 1.5
    search = LocalSearch(space, farenv.sample_draws(scenario, 1), x[None])
    search.climbs["trial.low"], search.climbs["trial.high"] = search.low, search.high = x - 1, x + 1
    multipliers = rng.random(space.num_limits)

    def judged(x, name="lagrangian"):
        search.climbs["trial.multipliers"] = multipliers
        search.run(x[None], 1)
        return search.climbs[f"trial.{name}"][0]

    np.testing.assert_allclose(judged(x, "gradient"), finite_differences(judged, x), rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("link", LINKS)
def test_every_method_keeps_the_limits_and_moving_gains(link, objective):
    scenario = on_link(link, objective, bs_region_m=[1.2, 0], user_region_m=[0.15, 0.3])
    draws = farenv.sample_draws(scenario, 2)
    solvers = (classical.solve_fpa, classical.solve_random, classical.solve_selection, classical.solve_fast)
    scores = [scored(solver, scenario, draws) for solver in solvers]
    assert all(each.feasible.all() for each in scores)
    fpa, *moving, fast = (scenario.goal.sign * each.value.mean() for each in scores)
    assert fpa < min(moving) and max(moving) < fast


@pytest.mark.parametrize("objective", OBJECTIVES[1:])
def test_on_the_relay_each_objective_beats_the_ee_design_with_new_powers(objective):
    ee = farenv.Scenario(min_rate_bps=2e7)
    draws, scenario = farenv.sample_draws(ee, 16), ee.replace(objective=objective)
    start, held = classical.solve_fast(ee, draws), design_parts(scenario).names
    own = scored(classical.solve_fast, scenario, draws)
    borrowed = scored(classical.solve_fast, scenario, draws, start, held=held, effort="low")
    assert own.feasible.all()
    # At 5 dBm the circuits dominate, so the EE is the sum rate in all but name.
    allowance = 0.005 * own.value.mean() if objective == "sum-rate" else 0
    assert scenario.goal.sign * np.mean(own.value - borrowed.value) > -allowance


def wmmse_sum_rate(channels, rounds=300):
    """Shi, Razaviyayn, Luo and He's algorithm from matched filters, for unit noise and power; bit/s/Hz."""
    precoders = channels / np.linalg.norm(channels)
    for _ in range(rounds):
        heard = channels.conj().T @ precoders
        total = 1 + np.sum(np.abs(heard) ** 2, axis=1)
        receivers = np.diag(heard) / total
        weights = total / (total - np.abs(np.diag(heard)) ** 2)
        loads = weights * np.abs(receivers) ** 2
        covariance = (channels * loads) @ channels.conj().T + loads.sum() * np.eye(len(channels))
        precoders = np.linalg.solve(covariance, channels * weights * receivers)
        precoders /= np.linalg.norm(precoders)
    return np.log2(weights).sum()


def test_fpa_on_the_downlink_is_not_below_wmmse():
    scenario, draws, _ = reference_set("downlink")
    designs = classical.solve_fpa(scenario, draws)
    channel = farenv.build_channel(scenario, draws, designs)
    channels = channel.user * np.sqrt(channel.user_gain / 1e-11)[:, None]
    wmmse_mbit_per_s = 10 * np.array([wmmse_sum_rate(each) for each in channels])
    assert wmmse_mbit_per_s.mean() == pytest.approx(131.7, rel=0.01)
    assert np.all(farenv.score(scenario, draws, designs).value >= wmmse_mbit_per_s * (1 - 1e-6))


@pytest.mark.parametrize(("wavelengths", "outage"), [(0.5, 0.29), (2, 0.05)])
def test_outage_of_one_antenna_on_ten_ports_under_jakes_correlation(wavelengths, outage):
    ports = np.linspace(0, wavelengths, 10)
    values, vectors = np.linalg.eigh(j0(2 * np.pi * (ports[:, None] - ports)))
    fading = np.random.default_rng(0).normal(size=(100_000, 10, 2)) @ [1, 1j] / np.sqrt(2)
    best = np.max(np.abs(fading * np.sqrt(np.maximum(values, 0)) @ vectors.T) ** 2, axis=1)
    expected = np.mean(best < 1)
    assert expected == pytest.approx(outage, abs=0.01)

    # The mean SNR is 1, at which 10 MHz carry 10 Mbit/s.
    scenario = farenv.load_scenario(
        "uplink",
        num_users=1,
        num_bs_antennas=1,
        bs_region_m=[0.3 * wavelengths, 0],
        scattering="ring",
        num_user_paths=64,
        user_rician_factor=0,
        shadowing_shape="inf",
        path_loss_exponent=0,
        reference_gain_db=-100,
        min_rate_bps=1e7,
    )
    draws = farenv.sample_draws(scenario, 500)
    scores = scored(classical.solve_selection, scenario, draws, port_spacing_m=0.3 * ports[1])
    assert np.mean(~scores.feasible) == pytest.approx(
        expected, abs=3 * np.sqrt(expected * (1 - expected) / 500)
    )


@pytest.mark.parametrize("solver", ["run_algorithm4", "upper_bound_mbit_per_j"])
def test_what_covers_only_the_papers_case_says_so(solver):
    scenario = farenv.load_scenario("downlink")
    with pytest.raises(farenv.InputError, match="covers only the EE through the relay"):
        getattr(classical, solver)(scenario, farenv.sample_draws(scenario, 1))
