from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import farenv
from farenv.model.draws import draw_from
from farenv.model.estimates import plausible_draws
from tests.cases import assert_same

ERRORS = {"csi_gain_error": 0.1, "csi_angle_error_rad": 0.3}


def errors_of(scenario, draws):
    estimate = farenv.estimate_draws(scenario, draws)
    return {name: getattr(estimate, name) - value for name, value in vars(draws).items()}


@pytest.mark.parametrize(
    ("values", "variances"),
    [
        ({}, {"user_nlos": 1, "bs_nlos": 1}),
        ({"channel": "multipath", "num_bs_paths": 2}, {"user_path_gains": 1 / 5, "bs_path_gains": 1 / 2}),
    ],
)
def test_errors_have_their_laws_and_are_independent(values, variances):
    scenario = farenv.Scenario(num_users=2, **values, **ERRORS)
    draws = draw_from(scenario, [np.random.default_rng(0)] * 3000)
    errors = errors_of(scenario, draws)
    for name, error in errors.items():
        if name in variances:
            law = stats.norm(scale=np.sqrt(0.1 * variances[name] / 2))
        elif name.endswith("_rad"):
            law = stats.uniform(-0.15, 0.3)
        else:
            assert not error.any(), name
            continue
        assert stats.kstest(error.ravel().view(float), law.cdf).pvalue > 1e-3, name
    arrays = [value for value in (*errors.values(), *vars(draws).values()) if value.any()]
    columns = np.hstack([value.reshape(3000, -1).copy().view(float) for value in arrays])
    assert np.abs(np.corrcoef(columns.T) - np.eye(columns.shape[1])).max() < 0.09


@pytest.mark.parametrize("name", ["default", "multipath"])
def test_an_estimate_depends_on_its_draw_alone(name, tmp_path):
    scenario = farenv.load_scenario(name, **ERRORS)
    draws = farenv.sample_draws(scenario, 4)
    estimate = farenv.estimate_draws(scenario, draws)
    assert_same(farenv.estimate_draws(scenario.replace(max_power_dbm=0), draws[[3, 1]]), estimate[[3, 1]])
    farenv.save_draws(tmp_path / "d.json", scenario, draws)
    assert_same(farenv.estimate_draws(*farenv.load_draws(tmp_path / "d.json")), estimate)
    assert farenv.estimate_draws(name, draws) is draws


@pytest.mark.parametrize("name", ["default", "multipath"])
def test_the_points_of_a_sweep_scale_the_same_errors(name):
    small = farenv.load_scenario(name, num_users=2, **ERRORS)
    large = small.replace(num_users=6, num_user_paths=20, csi_gain_error=0.4, csi_angle_error_rad=0.6)
    first, second = (errors_of(each, farenv.sample_draws(each, 3)) for each in (small, large))
    for field, error in first.items():
        factor = 1 if field == "user_path_gains" else 2  # four times the paths halve it again
        np.testing.assert_allclose(factor * error, second[field][tuple(map(slice, error.shape))], atol=1e-14)


def test_a_solver_sees_the_estimate_alone_and_the_combiners_see_the_truth():
    scenario = farenv.load_scenario("multipath", **ERRORS)
    draws = farenv.sample_draws(scenario, 3)
    estimate, seen = farenv.estimate_draws(scenario, draws), []
    start = replace(farenv.starting_designs(scenario, draws), history_mbit_per_j=(np.ones(1),) * 3)

    @farenv.on_estimates
    @farenv.on_estimates
    def solve(scenario, draws, *, start):
        seen.extend([scenario, draws, start])
        return replace(start, power_w=start.power_w / 2)

    designs = solve(scenario, draws, start=start)
    assert seen[0] == farenv.load_scenario("multipath")
    assert_same(seen[1], estimate)
    assert_same(seen[2], farenv.starting_designs("multipath", estimate))
    halved = replace(start, power_w=start.power_w / 2, history_mbit_per_j=None)
    assert_same(designs, farenv.with_mmse(scenario, draws, halved))
    assert solve("multipath", draws, start=start).combiners is start.combiners


def test_the_true_channel_is_like_one_of_the_plausible_ones():
    scenario = farenv.load_scenario("multipath", num_users=1, csi_gain_error=1, csi_angle_error_rad=0.3)
    draws = draw_from(scenario, [np.random.default_rng(0)] * 600)
    estimates = farenv.estimate_draws(scenario, draws)
    samples = plausible_draws(scenario, estimates, 1, seed=0)
    for name in ("user_path_gains", "bs_path_gains", "bs_path_aoa_rad"):
        true, estimate, sample = (getattr(each, name).ravel() for each in (draws, estimates, samples))
        assert stats.ks_2samp(np.abs(true - estimate), np.abs(sample - estimate)).pvalue > 1e-3, name
        assert stats.ks_2samp(np.abs(true), np.abs(sample)).pvalue > 1e-3, name
