"""A user's objective: how it is named, scored and refused, and the methods that optimise it."""

import math
import pickle
from dataclasses import replace
from functools import partial

import cloudpickle
import gymnasium
import numpy as np
import pytest
import torch

import classical
import farenv
from farenv import plugins

SOURCE = """
def gain(scenario, channel, designs):
    return channel.user.abs().square().sum(dim=(1, 2))

gain.name, gain.unit = "channel gain", "linear"
"""


def sum_rate(scenario, channel, designs):
    return scenario.bandwidth_hz / 1e6 * torch.log2(1 + channel.sinrs(designs)).sum(dim=1)


def saved_power(scenario, channel, designs):
    return -designs.power_w.sum(dim=1)


def case(name, objective, count=2, **keys):
    scenario = farenv.load_scenario(name, objective=objective, **keys)
    return scenario, farenv.sample_draws(scenario, count)


@pytest.mark.parametrize("name", ["default", "uplink", "downlink"])
def test_a_copy_of_a_built_in_objective_scores_like_it(name):
    scenario, draws = case(name, sum_rate)
    designs = classical.solve_fixed(scenario, draws)
    scores = farenv.score(scenario, draws, designs)
    expected = farenv.score(scenario.replace(objective="sum-rate"), draws, designs)
    assert isinstance(scores.value, np.ndarray) and scores.objective.label == "sum_rate"
    np.testing.assert_allclose(scores.value, expected.value, rtol=1e-12)


def test_a_named_file_runs_only_when_a_design_is_scored_and_says_so(tmp_path, capsys):
    (tmp_path / "mine.py").write_text(SOURCE)
    scenario, draws = case("uplink", f"{tmp_path / 'mine.py'}:gain")
    farenv.save_draws(tmp_path / "d.json", scenario, draws)
    stored, draws = farenv.load_draws(tmp_path / "d.json")
    designs = farenv.starting_designs(stored.replace(num_users=4), draws)
    assert stored == scenario and "mine.py" in repr(stored) and not capsys.readouterr().err
    scores = farenv.score(stored, draws, designs)
    assert f"about to run {tmp_path / 'mine.py'}" in capsys.readouterr().err
    assert (scores.objective.label, scores.objective.unit) == ("channel gain", "linear")
    expected = np.linalg.norm(farenv.build_channel(stored, draws, designs).user, axis=(1, 2)) ** 2
    np.testing.assert_allclose(scores.value, expected)


def test_functions_of_one_name_are_told_apart_and_travel_with_their_scenario(monkeypatch):
    def scaled(factor):
        return lambda scenario, channel, designs: factor * designs.power_w.sum(dim=1)

    (first, draws), (second, _) = case("uplink", scaled(1)), case("uplink", scaled(2))
    assert first != second and first == case("uplink", scaled(1))[0]
    sent, keys = cloudpickle.dumps(second), second.to_dict()
    monkeypatch.delitem(plugins.GIVEN, second.objective)  # as in another process
    designs = farenv.starting_designs(first, draws)
    with pytest.raises(farenv.InputError, match=r"set objective to FILE\.py:FUNCTION"):
        farenv.score(keys, draws, designs)
    np.testing.assert_allclose(farenv.score(pickle.loads(sent), draws, designs).value, 0.8)


@pytest.mark.parametrize(
    ("objective", "cause"),
    [
        (lambda s, c, d: d.power_w.sum(dim=1) * math.nan, "NaN or infinity for 2 of 2"),
        (lambda s, c, d: d.power_w.sum(dim=1) / 0, "NaN or infinity"),
        (lambda s, c, d: d.power_w, r"of shape \[2\]; it returned shape \[2, 4\]"),
        (lambda s, c, d: d.power_w.sum(), r"it returned shape \[\]"),
        (lambda s, c, d: c.user[:, 0, 0], "complex values"),
        (lambda s, c, d: None, "must return a tensor, not NoneType"),
        (lambda channel: 0, r"called as objective\(scenario, channel, designs\)"),
        ("capacity", r"unknown objective .* FILE\.py:FUNCTION"),
        ("missing.py:capacity", r"there is no file missing\.py"),
    ],
)
def test_a_faulty_objective_is_named(objective, cause):
    with pytest.raises(farenv.InputError, match=cause):
        scenario, draws = case("uplink", objective)
        farenv.score(scenario, draws, farenv.starting_designs(scenario, draws))


@pytest.mark.parametrize(
    ("objective", "cause"),
    [
        (lambda s, c, d: sum_rate(s, c, d).detach(), "no gradient: its value is detached"),
        (lambda s, c, d: np.abs(c.user.numpy()).sum(axis=(1, 2)), "no gradient: it turns a tensor into"),
        (lambda s, c, d: sum_rate(s, c, d).round(), "no gradient: it changes in steps"),
        (lambda s, c, d: (0 * sum_rate(s, c, d)).sqrt(), "a gradient of NaN"),
    ],
)
def test_adam_names_a_missing_gradient_which_random_does_not_need(objective, cause):
    scenario, draws = case("uplink", objective, 1)
    with pytest.raises(farenv.InputError, match=cause):
        classical.solve_adam(scenario, draws)
    assert farenv.score(scenario, draws, classical.solve_random(scenario, draws)).feasible.all()


@pytest.mark.parametrize(
    "use",
    [
        classical.solve_fast,
        classical.solve_static,
        classical.run_algorithm4,
        classical.upper_bound_mbit_per_j,
        lambda scenario, _: gymnasium.make("FluidRelay-v1", scenario=scenario).reset(),
        lambda scenario, _: gymnasium.make("FluidRelay-v0", scenario=scenario).reset(),
    ],
)
def test_what_needs_the_kernel_refuses_in_one_line(use):
    with pytest.raises(farenv.InputError, match="use adam") as refusal:
        use(*case("default", sum_rate))
    assert "\n" not in str(refusal.value)


def test_an_infeasible_design_that_would_raise_the_mean_is_reported(caplog):
    scenario, draws = case("uplink", saved_power, min_rate_bps=1e12)
    designs = farenv.starting_designs(scenario, draws)
    assert (farenv.score(scenario, draws, designs).counted_value == 0).all()
    assert "infeasible_value" in caplog.text
    left_out = partial(saved_power)
    left_out.infeasible_value = math.nan
    assert np.isnan(farenv.score(scenario.replace(objective=left_out), draws, designs).counted_value).all()


@pytest.mark.parametrize(
    ("solve", "share"),
    [
        (classical.solve_fpa, 0.999),
        (classical.solve_random, 0.999999),
        (partial(classical.solve_selection, port_spacing_m=0.3), 0.99),
        (partial(classical.solve_pso, effort="low", iterations=20), 0.95),
    ],
)
def test_the_baselines_do_as_well_on_a_copy_of_a_built_in_objective(solve, share):
    scenario, draws = case("downlink", sum_rate, min_rate_bps=1e7)
    own = farenv.score(scenario, draws, solve(scenario, draws))
    built_in = farenv.score(scenario, draws, solve(scenario.replace(objective="sum-rate"), draws))
    assert own.feasible.all() and own.value.sum() >= share * built_in.value.sum()


def test_power_control_finds_the_least_power_without_the_kernel():
    scenario, draws = case("uplink", saved_power, min_rate_bps=5e6)
    own = farenv.score(scenario, draws, classical.solve_fpa(scenario, draws))
    least_w = classical.solve_fpa(scenario.replace(objective="power"), draws).power_w.sum(axis=1)
    assert own.feasible.all()
    np.testing.assert_allclose(-own.value, least_w, rtol=0.01)


@pytest.mark.parametrize(
    ("name", "objective", "built_in"),
    [("default", "ee", "ee"), ("uplink", "min-rate", "min-rate"), ("downlink", sum_rate, "sum-rate")],
)
def test_adam_comes_near_fast_within_all_limits(name, objective, built_in):
    scenario, draws = case(name, objective, 3, min_rate_bps=2e7)
    scores = farenv.score(scenario, draws, classical.solve_adam(scenario, draws, effort="low"))
    best = farenv.score(
        scenario, draws, classical.solve_fast(scenario.replace(objective=built_in), draws, jobs=1)
    )
    assert scores.feasible.all() and scores.value.sum() > 0.93 * best.value.sum()


def test_adam_keeps_what_is_held_and_finds_a_known_optimum_in_any_unit():
    def nearness(scenario, channel, designs):
        return -1e-12 * (designs.bs_antennas_m[..., 0] - 0.4).square().sum(dim=1)

    scenario, draws = case("uplink", nearness, num_bs_antennas=2, bs_region_m=[0.9, 0], user_region_m=0.3)
    start = farenv.starting_designs(scenario, draws)
    start = replace(start, power_w=start.power_w / 2)
    with torch.no_grad():
        designs = classical.solve_adam(
            scenario, draws, start, effort="low", held=["user_antennas_m", "power_w"]
        )
    # Both want to stand at 0.4 m, and must keep 0.15 m apart.
    np.testing.assert_allclose(np.sort(designs.bs_antennas_m[..., 0]), [[0.325, 0.475]] * 2, atol=5e-4)
    np.testing.assert_array_equal(designs.user_antennas_m, start.user_antennas_m)
    np.testing.assert_allclose(designs.power_w, start.power_w)
    assert farenv.score(scenario, draws, designs).feasible.all()
