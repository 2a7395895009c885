import gymnasium
import numpy as np
import pytest

import farenv
from farenv.env.layout import POWER_MOVE_DB
from farenv.kernel.stepping.floors import FLOOR_FEATURES


def begin(scenario):
    env = gymnasium.make("FluidRelay-v0", scenario=scenario, combiner="mmse", horizon=60).unwrapped
    return env, *env.reset(seed=0)


def features(env, observation):
    return [observation[env.layout.observation[name]] for name in FLOOR_FEATURES]


@pytest.mark.parametrize(
    ("users", "floor_bps", "free", "load"),
    [
        (6, 13e6, 1, 5 * (1 - 2**-1.3) / 3),
        (8, 1e6, 3, 5 * (1 - 2**-0.1)),
        (6, 0, 4, 0),
        (6, 14e6, 1, 1),
        (4, 13e6, 4, 0),
    ],
)
def test_the_fastest_users_go_free_while_the_other_floors_fit(users, floor_bps, free, load):
    env, observation, info = begin(farenv.Scenario(num_users=users, min_rate_bps=floor_bps))
    held, shown_load, *moves = features(env, observation)
    assert set(np.flatnonzero(held == 0)) == set(np.argsort(-info["rates_bps"])[:free])
    np.testing.assert_allclose(shown_load, load * held, atol=1e-6)
    assert not np.any(np.array(moves)[:, held == 0])


def test_following_the_features_brings_the_held_users_exactly_to_their_floors():
    env, observation, _ = begin(farenv.Scenario(num_users=6, min_rate_bps=5e6, bs_noise_dbm=-140))
    for _ in range(60):
        held, _, balance, level, _ = features(env, observation)
        action = np.zeros(env.action_space.shape)
        action[env.layout.action["power_w"]] = 0.6 * (balance + level) / (POWER_MOVE_DB * np.log(10) / 10)
        observation, *_, info = env.step(action)
    assert held.sum() == 3
    np.testing.assert_allclose(info["rates_bps"][held == 1], 5e6, rtol=1e-3)


def test_the_excess_is_what_the_advised_powers_would_pass_the_limit_by():
    env, observation, _ = begin(farenv.Scenario(num_users=6, min_rate_bps=2e7))  # all begin at the limit
    held, _, balance, level, excess = features(env, observation)
    np.testing.assert_allclose(excess, held * min((balance + level).max(), 2), rtol=1e-5)
    assert excess.max() > 0
