"""The commands with walking users, from end to end."""

import json
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import agents
import farenv

MOVING = ("--scenario", "moving", "--set", "num_blocks=4")
QUICK = (*MOVING, "--steps", 64, "--draws", 2, "--checkpoints", 1, "--jobs", 1, "--out", "run")


def test_animate_writes_a_frame_for_each_block(cli):
    assert cli("animate", "--set", "num_blocks=2", "--width", 480, "--out", "a.gif")[0] == 0
    with Image.open("a.gif") as gif:
        first = np.array(gif.convert("RGB"))
        gif.seek(2)
        assert gif.width == 480
        assert gif.n_frames == 3 and (np.array(gif.convert("RGB")) != first).any(axis=-1).mean() > 0.1
    for words, cause in (
        (["--out", "a.gif"], "exists"),
        (["--out", "a.mp4"], ".gif"),
        (["--width", 5], "--width"),
        (["--scenario", "default"], "stand"),
    ):
        code, _, err = cli("animate", *words)
        assert code == 2 and cause in err


def test_stored_tracks_are_scored_again(cli):
    cli("draw", *MOVING, "--draws", 2, "--out", "draws.json")
    assert cli("solve", "draws.json", "--method", "policy", "--out", "tracks.json", "--jobs", 1)[0] == 0
    scenario, draws = farenv.load_draws("draws.json")
    expected = farenv.score_tracks(scenario, draws, agents.load_tracking_policy()(scenario, draws))
    rows = json.loads(cli("score", "draws.json", "tracks.json", "--json")[1])
    assert [row["ee_mbit_per_j"] for row in rows] == pytest.approx(expected.ee_mbit_per_j)


@pytest.mark.parametrize(
    ("words", "made"),
    [
        (("ppo", "--warm-start", "plan", "--demonstrations", 2), "cloned from plan"),
        (("sac", "--warm-start", "gradient", "--demonstrations", 2, "--no-compare"), "cloned from gradient"),
        (("ppo", "--observation", "channel", "--no-compare"), ""),
    ],
    ids=["ppo", "sac", "mlp"],
)
def test_training_ends_with_a_policy_that_tracks(cli, words, made):
    code, out, err = cli("train", *words, *QUICK)
    assert code == 0, err
    policy = agents.load_policy("run")
    assert isinstance(policy(policy.scenario, farenv.sample_draws(policy.scenario, 1)), farenv.Tracks)
    assert made in policy.describe() and any(Path("run").glob("tensorboard/greedy/events*"))
    assert "--no-compare" in words or all(word in out for word in ("hold", "greedy", "plan", "outage"))


def test_a_setting_for_standing_users_is_refused(cli):
    code, _, err = cli("train", "ppo", *QUICK, "--horizon", 8)
    assert code == 2 and "is for standing users" in err
