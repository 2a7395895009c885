"""Walking users, the accounts of a track, and tracks files."""

import json
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import j0

import farenv
from farenv.files.batches import read_draws
from farenv.files.tracks import load_tracks, save_tracks
from farenv.model.motion import advance_draws
from farenv.model.paths import user_hop
from farenv.model.tracks import Tracks, hold_designs, score_tracks
from tests.cases import REFERENCE, ROOT, assert_same
from tests.tracking_cases import SHORT, plain_accounts, wandering_tracks

DRAWS = farenv.sample_draws(SHORT, 3)


def test_moved_gains_match_the_reference():
    (case,) = [c for c in json.loads((REFERENCE / "path-scores.json").read_text()) if "later" in c]
    scenario, later = farenv.Scenario(**case["scenario"]), case["later"]
    moved = advance_draws(scenario, read_draws(scenario, [case["draw"]]), later["seconds"])
    expected = np.array(later["user_path_gains"]["re"]) + 1j * np.array(later["user_path_gains"]["im"])
    np.testing.assert_allclose(moved.user_path_gains[0], expected, rtol=1e-8)


@pytest.mark.parametrize("wavelengths", [0.1, 0.25, 0.38, 0.6])
def test_the_channel_decorrelates_as_its_closed_form_says(wavelengths):
    """Isotropic paths give sinc(2πd/λ) after a walk of d; the line of sight's own turn is divided out."""
    scenario = farenv.load_scenario("moving", user_rician_factor=0, num_users=16, num_relay_in_antennas=1)
    draws, seconds = farenv.sample_draws(scenario, 800), wavelengths * 0.3 / 0.3
    receivers, senders = np.zeros((800, 1, 2)), np.zeros((800, 16, 2))
    before, after = (
        user_hop(scenario, each).matrix(receivers, senders)[:, 0]
        for each in (draws, advance_draws(scenario, draws, seconds))
    )
    theta, phi = np.moveaxis(draws.user_aod_rad, -1, 0)
    vx, vy = np.moveaxis(draws.user_velocity_m_per_s, -1, 0)
    own_turn = 2 * np.pi / 0.3 * seconds * (vx * np.sin(theta) * np.cos(phi) + vy * np.cos(theta))
    products = after * before.conj()
    assert np.mean(products * np.exp(-1j * own_turn)) == pytest.approx(np.sinc(2 * wavelengths), abs=0.03)
    # With a uniform heading, that turn averages to J0 of its largest value.
    on_ground = np.hypot(np.sin(theta) * np.cos(phi), np.cos(theta))
    expected = np.sinc(2 * wavelengths) * j0(2 * np.pi * wavelengths * on_ground).mean()
    assert np.mean(products) == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize(
    ("min_rate_bps", "speed_m_per_s", "instants"),
    [(0, 0.3, 1), (6e6, 0.3, 1), (0, 0.6, 1), (0, 1, 2), (0, 3, 5)],
)
def test_the_accounts_match_plain_numpy(min_rate_bps, speed_m_per_s, instants):
    scenario = SHORT.replace(min_rate_bps=min_rate_bps, user_speed_m_per_s=speed_m_per_s)
    draws = farenv.sample_draws(scenario, 3)
    tracks = wandering_tracks(scenario, draws)
    scores = score_tracks(scenario, draws, tracks)
    for row in range(len(DRAWS)):
        bits, joules, moved_m, outage = plain_accounts(scenario, draws[row], tracks[row], instants)
        np.testing.assert_allclose(scores.bits[row], bits, rtol=1e-10)
        np.testing.assert_allclose(scores.joules[row], joules, rtol=1e-12)
        assert scores.ee_mbit_per_j[row] == pytest.approx(bits.sum() / joules.sum() / 1e6, rel=1e-10)
        assert scores.outage_share[row] == outage.mean()
        assert scores.distance_m[row] == pytest.approx(moved_m.sum())
        assert scores.moving_energy_share[row] == pytest.approx(0.69 * moved_m.sum() / joules.sum())
        assert scores.rates_bps[row].sum() / scores.total_power_w[row] == pytest.approx(
            bits.sum() / joules.sum()
        )
    assert scores.feasible.all()
    assert scores.outage.any() == (min_rate_bps > 0) and not scores.outage.all()


def test_each_draw_has_the_instants_of_its_own_fastest_user_up_to_64():
    scenario = SHORT.replace(num_blocks=1, min_rate_bps=0)
    faster = np.ones((3, 4, 1))
    faster[1, 2], faster[2] = 5, 1000
    draws = replace(DRAWS, user_velocity_m_per_s=faster * DRAWS.user_velocity_m_per_s)
    tracks = wandering_tracks(scenario, draws)
    expected = [plain_accounts(scenario, draws[row], tracks[row], j)[0] for row, j in enumerate((1, 3, 64))]
    np.testing.assert_allclose(score_tracks(scenario, draws, tracks).bits, expected, rtol=1e-9)


def test_the_memory_of_scoring_does_not_grow_with_the_blocks():
    peaks = []
    for blocks in (120, 480):
        scenario = SHORT.replace(num_blocks=blocks, num_user_paths=512, num_bs_paths=512)
        draw = farenv.sample_draws(scenario, 1)
        tracks = hold_designs(scenario, farenv.starting_designs(scenario, draw))
        tracemalloc.start()
        score_tracks(scenario, draw, tracks)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]


def test_tracks_too_large_for_memory_are_refused():
    scenario = SHORT.replace(num_blocks=100_000)
    designs = farenv.starting_designs(scenario, farenv.sample_draws(scenario, 200))
    with pytest.raises(farenv.InputError, match="lower num_blocks, or take at most 138 "):
        hold_designs(scenario, designs)


def test_time_spent_moving_can_itself_cause_an_outage():
    tracks = hold_designs(SHORT, farenv.starting_designs(SHORT, DRAWS))
    least_bps = score_tracks(SHORT.replace(min_rate_bps=0), DRAWS, tracks).rates_bps.min()
    scenario = SHORT.replace(min_rate_bps=least_bps / 10)
    assert not score_tracks(scenario, DRAWS, tracks).outage.any()
    tracks.antennas_m[:, 2:, 0, 0] += 0.1449  # nearly the whole block at 2.9 m/s
    scores = score_tracks(scenario, DRAWS, tracks)
    assert scores.outage[:, 2].all() and not scores.bits[:, 2].any() and scores.feasible.all()
    assert (scores.joules[:, 2] > scores.joules[:, 1]).all()


@pytest.mark.parametrize("name", ["default", "multipath"])
def test_holding_still_on_a_standing_channel_scores_the_design(name):
    scenario = farenv.load_scenario(name, num_blocks=3, min_rate_bps=0)
    draws = farenv.sample_draws(scenario, 2)
    designs = farenv.starting_designs(scenario, draws)
    scores = score_tracks(scenario, draws, hold_designs(scenario, designs))
    np.testing.assert_allclose(scores.ee_mbit_per_j, farenv.score(scenario, draws, designs).ee_mbit_per_j)
    assert not scores.distance_m.any()


def _too_fast(tracks):
    tracks.antennas_m[1, 3:, 0, 0] += 0.146


def _too_close(tracks):
    tracks.antennas_m[1, 2, -1, 0] -= 0.14
    tracks.antennas_m[1, 2, -2, 0] += 0.14
    tracks.antennas_m[1, 3:, -2:] = tracks.antennas_m[1, 2, -2:]
    tracks.antennas_m[1, 3, -1, 0] -= 0.03


def _outside(tracks):
    tracks.antennas_m[1, :, 0, 1] += 0.1 * np.arange(1, 7)


def _too_loud(tracks):
    tracks.power_w[1, 4, 0] *= 1.01


def _bad_start(tracks):
    tracks.start.power_w[1, 0] *= 1.01


@pytest.mark.parametrize(
    ("spoil", "broken"),
    [
        (_too_fast, "speed"),
        (_too_close, "bs_antennas_m"),
        (_outside, "user_antennas_m"),
        (_too_loud, "power_w"),
        (_bad_start, "power_w"),
    ],
)
def test_the_scorer_names_a_broken_limit_and_counts_no_ee(spoil, broken):
    tracks = hold_designs(SHORT, farenv.starting_designs(SHORT, DRAWS))
    spoil(tracks)
    scores = score_tracks(SHORT, DRAWS, tracks)
    assert scores.broken == ((), (broken,), ())
    assert scores.counted_ee_mbit_per_j[1] == 0 < scores.counted_ee_mbit_per_j[0]


def test_tracks_slice_and_join_with_their_starts():
    tracks = wandering_tracks(SHORT, DRAWS)
    tracks = replace(tracks, start=replace(tracks.start, power_w=tracks.power_w[:, 0]))
    joined = Tracks.join([tracks[2], tracks[:2]])
    np.testing.assert_array_equal(joined.start.power_w, tracks.start.power_w[[2, 0, 1]])
    np.testing.assert_array_equal(joined.antennas_m, tracks.antennas_m[[2, 0, 1]])


def test_tracks_of_another_length_are_refused():
    with pytest.raises(farenv.InputError, match="antennas_m has shape"):
        score_tracks(SHORT.replace(num_blocks=7), DRAWS, wandering_tracks(SHORT, DRAWS))


@pytest.mark.parametrize("ending", ["json", "mat", "npz"])
def test_a_tracks_file_is_scored_again_to_the_bit(tmp_path, ending):
    path, tracks = tmp_path / f"tracks.{ending}", wandering_tracks(SHORT, DRAWS).timed(0)
    save_tracks(path, SHORT, DRAWS, tracks)
    loaded = load_tracks(path, SHORT, DRAWS)
    assert_same(score_tracks(SHORT, DRAWS, loaded), score_tracks(SHORT, DRAWS, tracks))
    np.testing.assert_array_equal(loaded.seconds, tracks.seconds)
    with pytest.raises(farenv.InputError, match="exists"):
        save_tracks(path, SHORT, DRAWS, tracks)
    with pytest.raises(farenv.InputError, match="other draws"):
        load_tracks(path, SHORT, farenv.sample_draws(SHORT, 3, seed=1))
    with pytest.raises(farenv.InputError, match="block_antennas_m"):
        load_tracks(path, SHORT.replace(num_blocks=5), DRAWS)


def test_a_stored_tracks_file_of_version_1_keeps_its_score():
    folder = ROOT / "tests" / "data" / "formats-v2"
    scenario, draws = farenv.load_draws(folder / "tracks.draws.json")
    scores = score_tracks(scenario, draws, load_tracks(folder / "tracks.json", scenario, draws))
    stored = [entry["ee_mbit_per_j"] for entry in json.loads((folder / "tracks.json").read_text())["tracks"]]
    np.testing.assert_allclose(scores.ee_mbit_per_j, stored, rtol=1e-9)
