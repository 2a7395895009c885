"""The sampled path channel, against closed forms, and a user's own law of scattering."""

import functools
import json
import pickle
import subprocess
import sys
import tracemalloc
from dataclasses import replace

import cloudpickle
import numpy as np
import pytest
from scipy import special, stats

import farenv
from farenv.model import paths, scattering
from farenv.model.channel import build_channel
from farenv.model.draws import BS_PATH_FIELDS, USER_PATH_FIELDS, draw_from
from tests.cases import assert_same, sized

CORRELATIONS = {
    "isotropic": lambda phase: np.sinc(phase / np.pi),
    "ring": special.j0,
    "paper": lambda phase: special.j0(phase / 2) ** 2,
}


@functools.cache
def rayleigh(law):
    scenario = sized(
        1, 1, 1, 1, channel="multipath", scattering=law, user_rician_factor=0, bs_rician_factor=0
    )
    return scenario, draw_from(scenario, [np.random.default_rng(1)] * 20_000)


@pytest.mark.parametrize("end", ["receiver", "sender"])
@pytest.mark.parametrize("make_hop", [paths.user_hop, paths.bs_hop])
@pytest.mark.parametrize("law", CORRELATIONS)
def test_spatial_correlation_has_its_closed_form(law, make_hop, end):
    scenario, draws = rayleigh(law)
    hop, origin = make_hop(scenario, draws), np.zeros((len(draws), 1, 2))
    here = hop.matrix(origin, origin)
    for wavelengths in (0, 0.2, 0.45, 0.6, 1.1):
        moved = origin + np.array([wavelengths * scenario.wavelength_m, 0])
        there = hop.matrix(moved, origin) if end == "receiver" else hop.matrix(origin, moved)
        expected = CORRELATIONS[law](2 * np.pi * wavelengths)
        assert np.mean(there * here.conj()) == pytest.approx(expected, abs=0.025)


def test_distributions():
    scenario = farenv.load_scenario("moving", num_user_paths=3, num_bs_paths=7)
    draws = draw_from(scenario, [np.random.default_rng(0)] * 3000)
    angles = [getattr(draws, name) for name in USER_PATH_FIELDS[1:] + BS_PATH_FIELDS[1:]]
    velocity = draws.user_velocity_m_per_s @ [1, 1j]
    np.testing.assert_allclose(np.abs(velocity), 0.3)
    for sample, law in [
        (draws.user_path_gains.view(float), stats.norm(scale=6**-0.5)),
        (draws.bs_path_gains.view(float), stats.norm(scale=14**-0.5)),
        (np.angle(velocity), stats.uniform(-np.pi, 2 * np.pi)),
        *((np.cos(angle[..., 0]), stats.uniform(-1, 2)) for angle in angles),
        *((angle[..., 1], stats.uniform(0, 2 * np.pi)) for angle in angles),
    ]:
        assert stats.kstest(sample.ravel(), law.cdf).pvalue > 1e-3
    heading, strength = np.angle(velocity[:, 0]) % (2 * np.pi), np.abs(draws.user_path_gains[:, 0, 0])
    assert abs(stats.spearmanr(heading, strength).statistic) < 0.06
    assert not draws.user_nlos.any() and not draws.bs_nlos.any()
    columns = np.hstack([v.reshape(3000, -1).copy().view(float) for v in vars(draws).values() if v.any()])
    assert np.abs(np.corrcoef(columns.T) - np.eye(columns.shape[1])).max() < 0.09


def test_a_seed_keeps_its_users_and_lines_of_sight_over_successive_draws():
    paper, moving = (
        draw_from(farenv.load_scenario(name), [np.random.default_rng(4)] * 3)
        for name in ("default", "moving")
    )
    for name in vars(paper).keys() - {"user_nlos", "bs_nlos"}:
        np.testing.assert_array_equal(getattr(paper, name), getattr(moving, name))


def test_paths_are_nested_across_sizes_and_counts():
    small, large = (
        farenv.sample_draws(farenv.load_scenario("moving", **values), 3)
        for values in (
            {"num_users": 2, "num_user_paths": 2, "num_bs_paths": 3},
            {"num_users": 7, "num_user_paths": 8, "num_bs_paths": 27, "num_bs_antennas": 9},
        )
    )
    large = replace(large, user_path_gains=2 * large.user_path_gains, bs_path_gains=3 * large.bs_path_gains)
    for name, value in vars(small).items():
        np.testing.assert_allclose(value, getattr(large, name)[tuple(map(slice, value.shape))], rtol=1e-14)


def test_a_long_sum_of_paths_is_taken_in_pieces(monkeypatch):
    scenario = farenv.load_scenario("multipath", num_user_paths=10)
    draws = farenv.sample_draws(scenario, 2)
    ends = np.random.default_rng(0).random((2, 2, 4, 2))
    hop = paths.user_hop(scenario, draws)
    monkeypatch.setattr(paths, "_TERMS_AT_ONCE", 3 * hop.frozen.size)
    np.testing.assert_allclose(hop.matrix(*ends), hop.terms(*ends).sum(axis=-1))


def test_draws_without_paths_score_the_same_in_a_scenario_with_paths():
    draws = farenv.sample_draws("default", 3)
    designs = farenv.starting_designs("default", draws)
    np.testing.assert_allclose(
        *(farenv.score(name, draws, designs).sinr for name in ("default", "multipath"))
    )


def test_draws_that_do_not_fit_their_scenario_are_refused():
    draws = farenv.sample_draws("multipath", 1)
    for scenario, spoilt, cause in [
        ("default", draws, "hold paths"),
        ("moving", draws, "user_velocity_m_per_s"),
        ({"channel": "multipath", "num_bs_paths": 4}, draws, "bs_path_gains has shape"),
        ("multipath", replace(draws, relay_path_aoa_rad=None), "relay_path_aoa_rad must be"),
    ]:
        with pytest.raises(farenv.InputError, match=cause):
            spoilt.check(scenario)


def test_the_reference_gain_scales_both_hops():
    draws = farenv.sample_draws("default", 2)
    designs = farenv.starting_designs("default", draws)
    plain, free = (
        build_channel(farenv.Scenario(reference_gain_db=gain), draws, designs) for gain in (0, "free space")
    )
    np.testing.assert_allclose(free.user_gain / plain.user_gain, (0.3 / (4 * np.pi)) ** 2)
    np.testing.assert_allclose(free.bs_gain / plain.bs_gain, (0.3 / (4 * np.pi)) ** 2)


@pytest.mark.parametrize("channel", ["paper", "multipath"])
def test_memory_follows_the_size_of_the_result(channel):
    scenario = farenv.Scenario(num_users=256, channel=channel)
    tracemalloc.start()
    try:
        draws = farenv.sample_draws(scenario, 16)
        farenv.score(scenario, draws, farenv.starting_designs(scenario, draws))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 40e6  # the tables of uniform numbers alone would take 134 MB


def cone(uniform, los_rad, width_rad=0.2):
    return los_rad + width_rad * (uniform - 0.5)


def in_a_new_process(code, folder):
    return subprocess.run(
        [sys.executable, "-c", f"import farenv, pickle\n{code}"], cwd=folder, text=True, capture_output=True
    )


def test_an_own_law_shapes_the_paths_at_all_four_ends():
    draws = farenv.sample_draws(farenv.load_scenario("multipath", scattering=cone), 50)
    for name in USER_PATH_FIELDS[1:] + BS_PATH_FIELDS[1:]:
        spread = np.abs(getattr(draws, name) - getattr(draws, name.replace("_path", ""))[..., None, :])
        assert 0.095 < spread.max() <= 0.1


def test_laws_of_one_name_are_told_apart():
    narrow, same, wide = (
        farenv.load_scenario("multipath", scattering=functools.partial(cone, width_rad=w)) for w in (1, 1, 2)
    )
    assert narrow == same != wide and repr(narrow) != repr(wide)
    assert farenv.Scenario(**json.loads(json.dumps(narrow.to_dict()))) == narrow


def test_an_own_law_reaches_a_worker_and_its_files_open_without_it(tmp_path):
    scenario = farenv.load_scenario("multipath", scattering=lambda uniform, los_rad: uniform + los_rad)
    draws = farenv.sample_draws(scenario, 2)
    farenv.save_draws(tmp_path / "d.json", scenario, draws)
    (tmp_path / "s.pickle").write_bytes(cloudpickle.dumps(scenario.replace(max_power_dbm=0)))
    done = in_a_new_process(
        "scenario, draws = farenv.load_draws('d.json')\n"
        "print(farenv.score(scenario, draws, farenv.starting_designs(scenario, draws)).ee_mbit_per_j.size)\n"
        "try: farenv.sample_draws(scenario, 1)\n"
        "except farenv.InputError as error: print(error)\n"
        "print(farenv.sample_draws(pickle.load(open('s.pickle', 'rb')), 2).fingerprint())",
        tmp_path,
    )
    count, refusal, fingerprint = done.stdout.splitlines()
    assert (count, fingerprint) == ("2", draws.fingerprint())
    assert "new draws need the law itself" in refusal


def test_a_law_in_a_file_runs_when_draws_are_sampled_and_not_when_they_are_opened(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "Laws.py").write_text("def law(uniform, los_rad):\n    return 3.141592653589793 * uniform\n")
    scenario = pickle.loads(pickle.dumps(farenv.load_scenario("multipath", scattering="Laws.py:law")))
    draws = farenv.sample_draws(scenario, 2)
    assert_same(draws, farenv.sample_draws(scenario.replace(scattering="paper"), 2))
    farenv.save_draws("d.npz", scenario, draws)
    (tmp_path / "Laws.py").write_text("raise SystemExit")
    assert farenv.load_draws("d.npz")[0] == scenario


def test_a_law_that_has_changed_since_it_was_stored_is_refused():
    with pytest.raises(farenv.InputError, match="no longer the law"):
        scattering.find_law("farenv.model.scattering:ring#00000000")


@pytest.mark.parametrize(
    ("law", "cause"),
    [
        ("isotropik", "nearest known one is 'isotropic'"),
        (lambda uniform: uniform, r"called as law\(uniform, los_rad\)"),
        (lambda uniform, los_rad: uniform[..., 0], "in the shape of its first argument"),
        (lambda uniform, los_rad: uniform * np.nan, "finite"),
        (lambda uniform, los_rad: np.random.default_rng().random(uniform.shape), "same angles"),
    ],
)
def test_a_wrong_law_is_refused(law, cause):
    with pytest.raises(farenv.InputError, match=f"scattering: .*{cause}"):
        farenv.load_scenario("multipath", scattering=law)
