import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import farenv
from farenv.kernel.physics import link
from farenv.kernel.physics.evaluator import Evaluator
from farenv.kernel.physics.spacing import Spacer
from farenv.kernel.search.local import climb
from farenv.model.packing import pack_designs, unpack_designs
from farenv.model.parts import design_parts
from farenv.model.paths import user_hop
from farenv.model.scoring import broken_limits
from tests.cases import EXTREME_SNR, finite_differences, mmse_scores, random_x, scenarios, sized


def true_rates(scenario, draw, x):
    return np.log1p(mmse_scores(scenario, draw, x).sinr[0])


@given(scenarios, st.integers(0, 99))
def test_rates_agree_with_the_scoring_function(scenario, seed):
    draw, x = farenv.sample_draws(scenario, 1, seed), random_x(scenario, np.random.default_rng(seed))
    np.testing.assert_allclose(
        Evaluator(scenario, draw).rates(x[None])[0], true_rates(scenario, draw, x), rtol=1e-7
    )


@pytest.mark.parametrize(
    "changes", [{}, {"user_rician_factor": "inf"}, {"max_power_dbm": 50}, {"num_users": 2}], ids=str
)
def test_rates_agree_at_very_high_snr_on_a_channel_of_low_rank(changes):
    scenario, rng = EXTREME_SNR.replace(**changes), np.random.default_rng(0)
    draws = farenv.sample_draws(scenario, 11)
    xs = np.array([random_x(scenario, rng) for _ in draws])
    expected = [true_rates(scenario, *each) for each in zip(draws, xs, strict=True)]
    np.testing.assert_allclose(Evaluator(scenario, draws).rates(xs), expected, rtol=1e-7)


@pytest.mark.parametrize(
    "scenario",
    [
        farenv.Scenario(),
        sized(1, 1, 1, 1),
        sized(3, 5, 2, 4),
        sized(6, 3, 4, 2, max_power_dbm=20),
        sized(2, 3, 3, 3, bs_noise_dbm=-174),
        sized(3, 5, 2, 4, channel="multipath", num_user_paths=3, num_bs_paths=7, reference_gain_db=-3),
        sized(1, 2, 3, 1, channel="multipath", user_rician_factor=0, bs_rician_factor=0),
        farenv.load_scenario("uplink", num_users=3, user_region_m=0.3, wall_loss_db=7),
        farenv.load_scenario("downlink", num_users=5, num_bs_antennas=3, channel="paper"),
    ],
)
@pytest.mark.parametrize("kept_phasors", [0, 2**16])
def test_jacobian_against_finite_differences(scenario, kept_phasors, monkeypatch):
    monkeypatch.setattr(link, "_KEPT_PHASORS", kept_phasors)
    draw, x = farenv.sample_draws(scenario, 1), random_x(scenario, np.random.default_rng(0))
    expected = finite_differences(lambda x: true_rates(scenario, draw, x), x)
    np.testing.assert_allclose(Evaluator(scenario, draw).jacobian(x)[1], expected, rtol=1e-5, atol=1e-6)


def test_weights_floors_and_new_gains():
    scenario = sized(3, 3, 3, 3, channel="multipath", min_rate_bps=[0, 1e9, 0])
    draws, x = farenv.sample_draws(scenario, 2), random_x(scenario, np.random.default_rng(0))
    evaluator = Evaluator(scenario, draws[0])
    rates, jacobian = evaluator.jacobian(x)
    np.testing.assert_allclose(
        evaluator.rates_and_gradient(x[None], [1, 2, 3], 10)[1][0], [1, 12, 3] @ jacobian
    )
    evaluator.set_user_gains(user_hop(scenario, draws[0]).gains * [[1], [1], [0]])
    silenced = evaluator.rates(x[None])[0]
    assert silenced[2] == 0 and np.all(silenced[:2] > rates[:2])


@given(scenarios, st.integers(0, 99))
def test_any_move_keeps_the_spacing_and_the_box(scenario, seed):
    draws, (low, high) = farenv.sample_draws(scenario, 11), design_parts(scenario).box(-3.0)
    x, rng = pack_designs(scenario, farenv.starting_designs(scenario, draws)), np.random.default_rng(seed)
    spacer = Spacer(scenario)
    for target in (rng.uniform(low, high, x.shape), np.zeros(x.shape), 1e9 * rng.normal(size=x.shape)):
        x = spacer.move(x, target, low, high)
        assert not np.any(list(broken_limits(scenario, unpack_designs(scenario, draws, x)).values()))


@pytest.mark.parametrize("name", ["multipath", "crowded"])
def test_a_climb_gains_keeps_every_limit_and_ignores_its_neighbours(name):
    scenario = farenv.load_scenario(name)
    draws = farenv.sample_draws(scenario, 11)
    start = farenv.starting_designs(scenario, draws)
    x = pack_designs(scenario, start)
    found = climb(scenario, draws, x, held=["bs_antennas_m"])
    np.testing.assert_array_equal(found[9:], climb(scenario, draws[9:], x[9:], held=["bs_antennas_m"]))
    fixed = design_parts(scenario)["bs_antennas_m"].at
    np.testing.assert_array_equal(found[:, fixed], x[:, fixed])
    scores = farenv.score(
        scenario, draws, farenv.with_mmse(scenario, draws, unpack_designs(scenario, draws, found))
    )
    assert scores.feasible.all()
    assert np.all(scores.ee_mbit_per_j > 1.2 * farenv.score(scenario, draws, start).ee_mbit_per_j)
