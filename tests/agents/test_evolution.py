import numpy as np
import pytest
import torch

import farenv
from agents.learning import evolution
from agents.tasks.standing import STANDING_V0 as TASK
from farenv.env.episodes import Episodes
from farenv.env.options import EnvOptions
from tests.agents.models import untrained_model

OPTIONS = EnvOptions(combiner="mmse", horizon=4, rate_penalty=0)


@pytest.mark.parametrize(("name", "head"), [("default", "head"), ("tight-rate", "tight_head")])
def test_one_generation_moves_only_the_output_layers_of_its_regime(name, head):
    scenario = farenv.load_scenario(name)
    policy = untrained_model("ppo", scenario, OPTIONS).policy
    before = {key: value.clone() for key, value in policy.network.state_dict().items()}
    evolution.Evolution(policy, TASK, OPTIONS).generation(
        scenario, farenv.sample_draws(scenario, 64), rate=1.0
    )
    moved = {key for key, value in policy.network.state_dict().items() if not torch.equal(value, before[key])}
    assert moved == {
        f"{branch}.{head}.{part}" for branch in ("points", "powers") for part in ("weight", "bias")
    }


def test_starving_a_user_never_outranks_coming_nearer_to_the_floors():
    scenario = farenv.load_scenario("tight-rate")
    episodes = Episodes(scenario, OPTIONS, evolution.SHARING)
    episodes.begin(farenv.sample_draws(scenario, 1)[np.zeros(evolution.SHARING, int)])
    actions = np.zeros((evolution.SHARING, episodes.layout.action_size))
    actions[:, -4:] = -np.linspace(0.6, 1, evolution.SHARING)[:, None]  # four users fade more and more
    for _ in range(OPTIONS.horizon):
        episodes.step(actions)
    scores = episodes.info()["score_mbit_per_j"]
    assert not episodes.ever_feasible().any() and scores[-1] > scores[0]
    assert np.all(np.diff(evolution.standard_ranks(TASK.merit(episodes, 8))) < 0)
