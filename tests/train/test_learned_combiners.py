"""Training with `--combiner learned`, from the settings to a policy that is stored and exported."""

from dataclasses import replace

import numpy as np
import pytest

import agents
import farenv
import train
from farenv.env import rendering
from tests.cases import sized

SMALL = sized(3, 3, 3, 3)
CONFIG = train.TrainConfig(
    combiner="learned", horizon=16, checkpoints=1, draws=2, benchmark="gradient", compare=False
)


@pytest.fixture(autouse=True)
def no_pictures(monkeypatch):
    monkeypatch.setattr(rendering, "render_design", lambda *_: np.zeros((2, 2, 3), np.uint8))


@pytest.mark.parametrize(
    "changes",
    [
        {"steps": 16_000},
        {"algorithm": "sac", "steps": 64, "warm_start": "gradient", "demonstrations": 24},
        {"steps": 64, "warm_start": "fast", "demonstrations": 16},
    ],
    ids=["from scratch", "sac from gradient", "ppo from fast"],
)
def test_a_run_learns_its_own_combiners_and_exports_them(changes, tmp_path):
    train.train(replace(CONFIG, **changes), SMALL, out=tmp_path / "run", jobs=1)
    policy, draws = agents.load_policy(tmp_path / "run"), farenv.sample_draws(SMALL, 16)
    designs = policy(SMALL, draws)
    own, ideal, start = (
        farenv.score(SMALL, draws, each).counted_value.mean()
        for each in (designs, farenv.with_mmse(SMALL, draws, designs), farenv.starting_designs(SMALL, draws))
    )
    assert start < own < ideal  # the start has MMSE combiners, which an untrained policy is far below
    policy.export(tmp_path / "model.zip")
    exported = agents.as_policy(tmp_path / "model.zip")(SMALL, draws)
    assert farenv.score(SMALL, draws, exported).counted_value.mean() == pytest.approx(own, rel=0.02)


@pytest.mark.parametrize(
    ("changes", "scenario", "cause"),
    [
        ({}, {"csi_gain_error": 0.1}, "need an exact channel"),
        ({}, "moving", "for standing users"),
        ({"env_version": 0}, "default", "needs FluidRelay-v1"),
        ({"observation": "paths"}, "default", "needs --observation guided;"),
        ({"observation": "channel", "warm_start": "fast"}, "default", "needs --observation guided"),
    ],
)
def test_what_cannot_work_is_refused(changes, scenario, cause, tmp_path):
    with pytest.raises(farenv.InputError, match=cause):
        train.train(replace(CONFIG, **changes), scenario, out=tmp_path / "run", jobs=1)
