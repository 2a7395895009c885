import gymnasium
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import EvalCallback
from stable_baselines3.common.vec_env import DummyVecEnv, VecMonitor, VecNormalize

import agents
import farenv
from tests.cases import sized

SMALL = sized(2, 2, 2, 2)
DRAWS = farenv.sample_draws(SMALL, 3)
DESIGNS = agents.solve_gradient(SMALL, DRAWS, steps=3)


def both_forms(env_id="FluidRelay-v0"):
    batched = agents.FluidRelayVecEnv(3, SMALL, env_id=env_id, horizon=2)
    plain = DummyVecEnv([lambda: gymnasium.make(env_id, scenario=SMALL, horizon=2).unwrapped] * 3)
    batched.seed(4), plain.seed(4)
    return batched, plain


def assert_same_steps(batched, plain):
    for actions in np.random.default_rng(0).uniform(-1, 1, (5, 3, *plain.action_space.shape)):
        (*ours, our_infos), (*theirs, their_infos) = batched.step(actions), plain.step(actions)
        np.testing.assert_equal(ours, theirs)
        np.testing.assert_equal([{"TimeLimit.truncated": False} | info for info in our_infos], their_infos)


@pytest.mark.parametrize("env_id", ["FluidRelay-v0", "FluidRelay-v1"])
@pytest.mark.parametrize(
    "options",
    [
        None,
        {"draw": DRAWS[1]},
        [{"draw": draw} for draw in DRAWS],
        [{"draw": DRAWS[0], "design": DESIGNS[0]}, {}, {"design": DESIGNS[2]}],
    ],
    ids=["none", "one for all", "a list", "unlike"],
)
def test_it_equals_sb3s_own_form_over_single_environments(env_id, options):
    batched, plain = both_forms(env_id)
    batched.set_options(options), plain.set_options(options)
    np.testing.assert_array_equal(batched.reset(), plain.reset())
    np.testing.assert_equal(batched.reset_infos, plain.reset_infos)
    assert_same_steps(batched, plain)


def test_one_dict_may_hold_a_draw_for_each_copy():
    batched, _ = both_forms()
    batched.set_options({"draw": DRAWS})
    batched.reset()
    assert farenv.Draws.join(batched.get_attr("draw")).fingerprint() == DRAWS.fingerprint()
    with pytest.raises(farenv.InputError, match="3 environments need as many"):
        batched.set_options({"draw": DRAWS[:2]})


def test_attributes_and_methods_belong_to_single_copies():
    batched, plain = both_forms()
    answers = []
    for env in (batched, plain):
        env.reset()
        env.step(np.ones((3, *env.action_space.shape)))
        env.set_attr("label", "middle", indices=1)
        with pytest.raises(AttributeError):
            env.get_attr("label", 0)
        answers.append(
            [
                env.get_attr("label", [1]),
                [draw.fingerprint() for draw in env.get_attr("draw", [2, 0])],
                env.get_attr("scenario"),
                [design.bs_antennas_m for design in env.env_method("design", best=True)],
                env.env_method("reset", indices=[1], seed=9),
            ]
        )
    np.testing.assert_equal(*answers)
    assert_same_steps(batched, plain)  # the middle copy now ends a step after the others
    with pytest.raises(farenv.InputError, match="scenario cannot be set"):
        batched.set_attr("scenario", farenv.Scenario())


def test_sb3s_monitor_normaliser_and_evaluation_work(tmp_path):
    def wrapped(**settings):
        return VecNormalize(
            VecMonitor(agents.FluidRelayVecEnv(4, SMALL, combiner="mmse", horizon=4)), **settings
        )

    env, judge = wrapped(), wrapped(training=False, norm_reward=False)
    evaluation = EvalCallback(judge, eval_freq=8, n_eval_episodes=4, best_model_save_path=tmp_path, verbose=0)
    model = PPO("MlpPolicy", env, n_steps=8, batch_size=32, n_epochs=1, seed=0).learn(64, evaluation)
    assert [episode["l"] for episode in model.ep_info_buffer] == [4] * 16
    assert np.isfinite(evaluation.best_mean_reward) and (tmp_path / "best_model.zip").exists()
    np.testing.assert_array_equal(judge.obs_rms.mean, env.obs_rms.mean)

    # As a method, the model brings its environment's options and its normaliser along.
    def by_hand(observations):
        return model.predict(env.normalize_obs(observations), deterministic=True)[0]

    expected = agents.solve_with_agent(SMALL, DRAWS, by_hand, combiner="mmse", horizon=4)
    np.testing.assert_array_equal(
        agents.as_policy(model)(SMALL, DRAWS).history_mbit_per_j, expected.history_mbit_per_j
    )


@pytest.mark.parametrize("given", [(), ("default",)], ids=["its own scenario", "standing users"])
def test_a_model_of_the_tracking_environment_is_a_tracking_method(given):
    env = agents.FluidRelayVecEnv(2, *given, env_id="FluidRelayTracking-v0")
    assert env.scenario == farenv.load_scenario(*given or ["moving"])
    policy, scenario = agents.as_policy(PPO("MlpPolicy", env, n_steps=32)), env.scenario.replace(num_blocks=2)
    assert isinstance(policy(scenario, farenv.sample_draws(scenario, 1)), farenv.Tracks)
