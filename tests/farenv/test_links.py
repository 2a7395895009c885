import json
from dataclasses import replace

import gymnasium
import numpy as np
import pytest

import farenv
from farenv.files.batches import read_draws
from farenv.files.entries import stack_entries
from farenv.model.designs import design_shapes
from farenv.model.packing import unpack_designs
from tests.cases import LINKS, OBJECTIVES, REFERENCE, assert_same, on_link, random_x

CASES = json.loads((REFERENCE / "link-scores.json").read_text())


@pytest.mark.parametrize("case", CASES, ids=[case["name"] for case in CASES])
def test_reference_scores(case):
    scenario = farenv.Scenario(**case["scenario"])
    draw = read_draws(scenario, [case["draw"]])
    design = farenv.Designs(**stack_entries([case["design"]], design_shapes(scenario)))
    scores = farenv.score(scenario, draw, design)
    assert scores.value[0] == pytest.approx(case["expected"]["value"], rel=1e-8)
    assert scores.rates_bps[0] == pytest.approx(case["expected"]["rates_bps"], rel=1e-8)


@pytest.mark.parametrize("channel", ["paper", "multipath"])
def test_a_relay_with_a_silent_bs_is_the_uplink_to_its_near_side(channel):
    relay = farenv.Scenario(channel=channel, bs_noise_dbm=-230)
    uplink = farenv.Scenario(channel=channel, link="uplink", bs_noise_dbm=relay.relay_noise_dbm)
    through, direct = farenv.sample_draws(relay, 6), farenv.sample_draws(uplink, 6)
    np.testing.assert_array_equal(through.user_xy_m, direct.user_xy_m)
    designs = replace(farenv.starting_designs(relay, through), relay_in_origin_m=np.zeros((6, 2)))
    direct = replace(direct, user_xy_m=direct.user_xy_m - [0, relay.wall_far_side_m])
    same = replace(farenv.starting_designs(uplink, direct), bs_antennas_m=designs.relay_in_antennas_m)
    np.testing.assert_allclose(
        farenv.score(relay, through, farenv.with_mmse(relay, through, designs)).rates_bps,
        farenv.score(uplink, direct, farenv.with_mmse(uplink, direct, same)).rates_bps,
        rtol=1e-5,
    )


def test_the_downlink_has_the_sinrs_and_the_total_power_of_its_dual():
    downlink = farenv.load_scenario("downlink", num_users=5)
    uplink = farenv.load_scenario("uplink", num_users=5, max_power_dbm=30)
    draws, rng = farenv.sample_draws(downlink, 4), np.random.default_rng(0)
    x = np.array([random_x(downlink, rng) for _ in draws])
    x[:, -5:] -= 2
    down, up = (farenv.with_mmse(s, draws, unpack_designs(s, draws, x)) for s in (downlink, uplink))
    np.testing.assert_allclose(farenv.score(downlink, draws, down).sinr, farenv.score(uplink, draws, up).sinr)
    np.testing.assert_allclose(down.power_w.sum(axis=1), up.power_w.sum(axis=1))
    np.testing.assert_allclose(farenv.with_mmse(downlink, draws, down).power_w, down.power_w)
    assert "power_w" in farenv.score(downlink, draws, replace(down, power_w=np.full((4, 5), 0.21))).broken[0]


def test_an_infeasible_design_counts_as_zero_except_under_power():
    for objective, counted in (("sum-rate", 0), ("power", np.nan)):
        scenario = on_link("uplink", objective, min_rate_bps=1e9)
        draws = farenv.sample_draws(scenario, 1)
        scores = farenv.score(scenario, draws, farenv.starting_designs(scenario, draws))
        np.testing.assert_equal(scores.counted_value, [counted])
    assert scores.value[0] == pytest.approx(20 + 10 * np.log10(4))


@pytest.mark.parametrize("ending", ["json", "npz", "mat"])
@pytest.mark.parametrize("name", ["uplink", "downlink"])
def test_files_of_the_links(name, ending, tmp_path):
    scenario = farenv.load_scenario(name, bs_region_m=["8 wavelengths", 0])
    draws = farenv.sample_draws(scenario, 2)
    designs = farenv.starting_designs(scenario, draws)
    paths = [tmp_path / f"{kind}.{ending}" for kind in ("draws", "designs")]
    farenv.save_draws(paths[0], scenario, draws)
    farenv.save_designs(paths[1], scenario, draws, designs)
    farenv.save_scenario(tmp_path / "s.toml", scenario)
    stored, loaded = farenv.load_draws(paths[0])
    assert stored == scenario == farenv.load_scenario(tmp_path / "s.toml")
    assert_same(loaded, draws)
    assert_same(farenv.load_designs(paths[1], stored, loaded), designs)
    if ending == "json":
        documents = [json.loads(path.read_text()) for path in paths]
        assert [each["version"] for each in documents] == [3, 3]
        assert all(field.startswith("user_") for field in documents[0]["draws"][0])
        assert documents[1]["designs"][0]["value"] == farenv.score(scenario, draws, designs).value[0]


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("uplink", {"num_relay_in_antennas": 4}),
        ("uplink", {"wall_width_m": 1}),
        ("uplink", {"rate_weights": [1, 2, 3, 4]}),
        ("downlink", {"bs_noise_dbm": -70}),
        ("default", {"wall_loss_db": 20}),
        ("default", {"user_noise_dbm": -70}),
    ],
)
def test_a_key_with_no_meaning_is_reported_once(name, changes, caplog):
    scenario = farenv.load_scenario(name)
    assert not caplog.messages
    for source in (name, scenario):
        caplog.clear()
        farenv.sample_draws(farenv.load_scenario(source, **changes).replace(num_bs_antennas=3), 1)
        assert [text.split(": no effect")[0] for text in caplog.messages] == list(changes)


@pytest.mark.parametrize(
    ("name", "changes", "cause"),
    [
        ("uplink", {"objective": "power"}, "needs minimum rates"),
        ("downlink", {"max_power_dbm": [1, 2, 3, 4]}, "total power"),
        ("downlink", {"bs_region_m": [0.4, 0]}, "a line needs 0.45 m"),
        ("downlink", {"bs_region_m": [1, 2, 3]}, "width, height"),
        ("downlink", {"user_speed_m_per_s": 1}, "only the EE through the relay"),
        ("default", {"link": "sidelink"}, "link"),
    ],
)
def test_impossible_scenarios_name_their_cause(name, changes, cause):
    with pytest.raises(farenv.InputError, match=cause):
        farenv.load_scenario(name, **changes)


def test_draws_and_designs_of_another_link_are_refused():
    relay, uplink = farenv.sample_draws("multipath", 1), farenv.sample_draws("uplink", 1)
    for scenario, draws in (("uplink", relay), ("multipath", uplink)):
        with pytest.raises(farenv.InputError, match="link ="):
            draws.check(scenario)
    with pytest.raises(farenv.InputError, match="combiners"):
        farenv.score("downlink", uplink, farenv.starting_designs("uplink", uplink))


@pytest.mark.parametrize("error_rad", [0, 0.1])
@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("link", LINKS)
def test_the_environment_reports_the_score_of_its_design(link, objective, error_rad):
    scenario = on_link(link, objective, csi_angle_error_rad=error_rad)
    env = gymnasium.make("FluidRelay-v1", scenario=scenario, horizon=4, held="users").unwrapped
    env.action_space.seed(0)
    env.reset(seed=0)
    users_m = env.design().user_antennas_m
    for _ in range(4):
        observation, _, _, _, info = env.step(env.action_space.sample())
        scores = farenv.score(scenario, env.draw, env.design())
        assert env.observation_space.contains(observation)
        assert set(scores.broken[0]) <= {"rate"} and info["feasible"] == scores.feasible[0]
        assert info["value"] == pytest.approx(scores.value[0], rel=1e-6)
        np.testing.assert_allclose(info["rates_bps"], scores.rates_bps[0], rtol=1e-6, atol=1e-3)
    np.testing.assert_array_equal(env.design().user_antennas_m, users_m)


@pytest.mark.parametrize(("name", "version"), [("FluidRelay-v0", 1), ("FluidRelay-v1", 0)])
def test_a_version_that_contradicts_the_id_warns(name, version):
    with pytest.warns(UserWarning, match="contradicts the id"):
        gymnasium.make(name, version=version)
    with pytest.warns(UserWarning, match="contradicts the id"):
        gymnasium.make_vec(name, num_envs=2, version=version)
