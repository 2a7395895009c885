import contextlib
import errno
import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import loadmat, savemat

import classical
import farenv
from farenv import documents
from farenv.files.containers import stored_kind
from tests.cases import EDGES, REFERENCE, ROOT, assert_same, scenarios, sized

SCENARIO = sized(2, 3, 1, 2)
DRAWS = farenv.sample_draws(SCENARIO, 2)
DESIGNS = farenv.starting_designs(SCENARIO, DRAWS)


@pytest.fixture
def files(tmp_path):
    farenv.save_draws(tmp_path / "draws.json", SCENARIO, DRAWS)
    farenv.save_designs(tmp_path / "designs.json", SCENARIO, DRAWS, DESIGNS)
    return tmp_path / "draws.json", tmp_path / "designs.json"


@given(
    scenario=scenarios | st.sampled_from(list(EDGES.values())),
    paths=st.sampled_from(
        [
            {},
            *(
                {
                    "channel": "multipath",
                    "num_user_paths": n,
                    "num_bs_paths": 3 - n,
                    "user_speed_m_per_s": n - 1,
                }
                for n in (1, 2)
            ),
        ]
    ),
    count=st.integers(1, 3),
    suffix=st.sampled_from([".json", ".mat", ".npz"]),
)
def test_round_trip(tmp_path, scenario, paths, count, suffix):
    scenario = scenario.replace(**paths)
    draws, path = farenv.sample_draws(scenario, count), tmp_path / f"a file é{suffix}"
    farenv.save_draws(path, scenario, draws, overwrite=True)
    stored_scenario, stored = farenv.load_draws(path)
    assert stored_scenario == scenario
    assert_same(stored, draws)
    designs = farenv.starting_designs(scenario, draws)
    farenv.save_designs(path, scenario, draws, designs, overwrite=True)
    assert_same(farenv.load_designs(path, scenario, stored), designs)
    farenv.save_scenario(tmp_path / "s.toml", scenario, overwrite=True)
    assert farenv.load_scenario(tmp_path / "s.toml") == scenario


@pytest.mark.parametrize("suffix", [".json", ".mat", ".npz"])
def test_notes_and_baselines_survive(tmp_path, suffix):
    for number, designs in enumerate(
        [
            classical.run_algorithm3(SCENARIO, DRAWS),
            classical.solve_baseline(SCENARIO, DRAWS, "afr", effort="low"),
        ]
    ):
        path = tmp_path / f"{number}{suffix}"
        farenv.save_designs(path, SCENARIO, DRAWS, designs)
        stored = farenv.load_designs(path, SCENARIO, DRAWS)
        assert_same(stored, designs)
        np.testing.assert_array_equal(stored.seconds, designs.seconds)


def quoted(text):
    return re.sub(r"(?<=[\[ ])(-?\d[\d.e+-]*)(?=[,\]}\n])", r'"\1"', text)


SAVED_AS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "crlf": lambda text: text.replace(", ", ",\r\n").replace("\n", "\r\n").encode(),
    "no-break spaces": lambda text: text.replace(" ", "\u00a0").encode(),
    "upper case": lambda text: text.upper().replace("TRUE", "true").replace("FALSE", "false").encode(),
    "quoted numbers": lambda text: quoted(text).encode(),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_files_as_people_save_them(files, tmp_path, form):
    toml = tmp_path / "scenario.toml"
    farenv.save_scenario(toml, SCENARIO)
    for path in (*files, toml):
        path.write_bytes(SAVED_AS[form](path.read_text()))
    assert farenv.load_scenario(toml) == farenv.load_draws(files[0])[0] == SCENARIO
    assert_same(farenv.load_draws(files[0])[1], DRAWS)
    assert_same(farenv.load_designs(files[1], SCENARIO, DRAWS), DESIGNS)


def test_matlab_drops_dimensions_of_length_one(tmp_path):
    scenario = sized(1, 3, 1, 2)
    draw = farenv.sample_draws(scenario, 1)
    entry = {name: np.squeeze(value) for name, value in vars(draw).items()}
    document = {"format": "farenv-draws", "version": 1, "scenario": scenario.to_dict(), "draws": entry}
    savemat(tmp_path / "d.mat", document, oned_as="column")
    as_json = json.dumps(
        document,
        default=lambda v: (
            {"re": v.real.tolist(), "im": v.imag.tolist()} if np.iscomplexobj(v) else v.tolist()
        ),
    )
    (tmp_path / "d.json").write_text(as_json)
    for name in ("d.mat", "d.json"):
        assert_same(farenv.load_draws(tmp_path / name)[1], draw)


def test_matlab_sees_a_struct_array_of_doubles(tmp_path):
    farenv.save_draws(tmp_path / "d.mat", SCENARIO, DRAWS)
    stored = loadmat(tmp_path / "d.mat")
    np.testing.assert_array_equal(stored["draws"][0, 1]["user_nlos"], DRAWS.user_nlos[1])
    assert stored["scenario"][0, 0]["num_users"].dtype == float


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda d: d.update(version=4), "version: 4 is newer"),
        (lambda d: d.update(format="farenv-designs"), "expected 'farenv-draws'"),
        (lambda d: d.update(Draws=[]), "'draws' is given twice"),
        (lambda d: d.update(draws=[]), "empty"),
        (
            lambda d: d["scenario"].update(num_users=3),
            r"draws\[0\]: user_xy_m: has shape \[2, 2\], but .* \[3, 2\]",
        ),
        (lambda d: d["scenario"].update(num_user=3), "scenario: unknown scenario key"),
        (lambda d: d["draws"][1].pop("bs_nlos"), r"draws\[1\]: the key 'bs_nlos' is missing"),
        (lambda d: d["draws"][1].update(bs_shadowing=float("nan")), r"draws\[1\]: bs_shadowing holds NaN"),
        (lambda d: d["draws"][1].update(bs_shadowing="1,5"), "bs_shadowing: '1,5' is ambiguous"),
        (lambda d: d["draws"][0].update(user_shadowing=[1, -1]), "negative"),
        (lambda d: d["draws"][0].update(user_xy_m=[[0, 90], [0, 20]]), "wrong side"),
        (lambda d: d["draws"][0].update(user_xy_m=[[0, 90], [0]]), "differ in length"),
        (lambda d: d["draws"][0]["user_nlos"].update(re=np.ones((2, 3)).tolist()), "user_nlos: has shape"),
    ],
)
def test_a_fault_is_named_with_its_file_and_key(files, spoil, cause):
    document = json.loads(files[0].read_text())
    spoil(document)
    files[0].write_text(json.dumps(document))
    with pytest.raises(farenv.InputError, match=f"draws.json: .*{cause}"):
        farenv.load_draws(files[0])


def test_designs_of_other_draws_are_refused(files):
    with pytest.raises(farenv.InputError, match="made for other draws"):
        farenv.load_designs(files[1], SCENARIO, farenv.sample_draws(SCENARIO, 2, seed=1))
    with pytest.raises(farenv.InputError, match=r"2 design\(s\) for 1 draw"):
        farenv.load_designs(files[1], SCENARIO, DRAWS[0])


@pytest.mark.parametrize("others", [1, 7])
def test_designs_are_refused_if_only_some_draws_are_others(others, tmp_path, caplog):
    path, draws = tmp_path / "designs.npz", farenv.sample_draws(SCENARIO, 8)
    farenv.save_designs(path, SCENARIO, draws, farenv.starting_designs(SCENARIO, draws))
    single = {
        name: v.astype("c8" if np.iscomplexobj(v) else "f4").astype(v.dtype)
        for name, v in vars(draws).items()
    }
    farenv.load_designs(path, SCENARIO, farenv.Draws(**single))
    farenv.load_designs(path, SCENARIO.replace(bandwidth_hz=1e6), draws)
    assert not caplog.text
    mixed = farenv.Draws.join([farenv.sample_draws(SCENARIO, others, seed=1), draws[others:]])
    with pytest.raises(farenv.InputError, match=rf"other draws \({others} of 8"):
        farenv.load_designs(path, SCENARIO, mixed)


def test_a_full_disk_is_reported_with_the_path_and_the_old_file_stays(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    path = tmp_path / "draws.json"
    path.write_text("old")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match=r"No space left on device: .*draws\.json"):
        farenv.save_draws(path, SCENARIO, DRAWS, overwrite=True)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_stored_scores_tell_whose_draws_they_are(files, caplog):
    rounded = replace(DRAWS, user_xy_m=DRAWS.user_xy_m.round(10))
    assert_same(farenv.load_designs(files[1], SCENARIO, rounded), DESIGNS)
    document = json.loads(files[1].read_text())
    del document["draws_sha256"]
    files[1].write_text(json.dumps(document))
    farenv.load_designs(files[1], SCENARIO, DRAWS)
    assert not caplog.text
    farenv.load_designs(files[1], SCENARIO, farenv.sample_draws(SCENARIO, 2, seed=1))
    assert "belong to other draws" in caplog.text


@given(share=st.floats(0, 0.99), suffix=st.sampled_from([".json", ".mat", ".npz"]))
def test_a_truncated_file_is_refused(tmp_path, share, suffix):
    path = tmp_path / f"cut{suffix}"
    farenv.save_draws(path, SCENARIO, DRAWS, overwrite=True)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(farenv.InputError, match=r"cut short|empty|missing"):
        farenv.load_draws(path)


junk = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["re", "im", "x"]), inner),
    max_leaves=6,
)


@settings(max_examples=200)
@given(data=st.data(), value=junk)
def test_any_value_anywhere_is_read_or_refused_clearly(files, tmp_path, data, value):
    which = data.draw(st.integers(0, 1))
    document = json.loads(files[which].read_text())
    holder = data.draw(st.sampled_from([document, document["designs" if which else "draws"][0]]))
    holder[data.draw(st.sampled_from(list(holder)))] = value
    path = tmp_path / "spoilt.json"
    path.write_text(json.dumps(document))
    with contextlib.suppress(farenv.InputError):
        assert len(farenv.load_designs(path, SCENARIO, DRAWS) if which else farenv.load_draws(path)[1]) == 2


@given(content=st.binary(max_size=40) | st.text("a=[]\"'1.\n# ", max_size=20).map(str.encode))
def test_any_bytes_are_a_default_scenario_or_refused_clearly(tmp_path, content):
    (tmp_path / "s.toml").write_bytes(content)
    with contextlib.suppress(farenv.InputError):
        assert farenv.load_scenario(tmp_path / "s.toml") == farenv.Scenario()


def test_nothing_is_overwritten_silently_or_by_halves(files, monkeypatch):
    before = files[0].read_bytes()
    with pytest.raises(farenv.InputError, match="exists"):
        farenv.save_draws(files[0], SCENARIO, DRAWS[0])

    def full_disk(_):
        raise OSError("no space")

    monkeypatch.setattr(documents.os, "fsync", full_disk)
    with pytest.raises(OSError, match="no space"):
        farenv.save_draws(files[0], SCENARIO, DRAWS[0], overwrite=True)
    assert files[0].read_bytes() == before
    assert set(files[0].parent.iterdir()) == set(files)


def test_a_file_that_another_program_holds_open_is_waited_for(files, monkeypatch):
    refusals, replace_file = [2], Path.replace

    def as_on_windows(partial, target):
        refusals[0] -= 1
        if refusals[0] >= 0:
            raise PermissionError
        replace_file(partial, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    monkeypatch.setattr(documents, "_RETRY_PAUSES_S", (0, 0))
    farenv.save_draws(files[0], SCENARIO, DRAWS[0], overwrite=True)
    assert len(farenv.load_draws(files[0])[1]) == 1
    refusals[0] = 3
    with pytest.raises(farenv.InputError, match="close any program"):
        farenv.save_draws(files[0], SCENARIO, DRAWS, overwrite=True)
    assert set(files[0].parent.iterdir()) == set(files)


@pytest.mark.parametrize("name", ["12:30.json", "aux.json", "what?.mat"])
def test_names_that_windows_forbids_are_refused_before_any_work(name, tmp_path, monkeypatch):
    monkeypatch.setattr(documents, "_ON_WINDOWS", True)
    documents.check_target(tmp_path / "auxiliary 12.30.json", overwrite=False)
    with pytest.raises(farenv.InputError, match="Windows allows no file"):
        documents.check_target(tmp_path / name, overwrite=False)


@pytest.mark.parametrize("suffix", [".json", ".mat", ".npz"])
def test_a_format_is_told_by_its_content(tmp_path, suffix):
    path = tmp_path / f"d{suffix}"
    farenv.save_draws(path, SCENARIO, DRAWS)
    for name in ("x.json", "x.mat", "x.npz", "x"):
        path = path.rename(tmp_path / name)
        assert stored_kind(path) == "draws"
        assert_same(farenv.load_draws(path)[1], DRAWS)


def test_an_unknown_ending_gets_json_and_a_warning(tmp_path, caplog):
    farenv.save_draws(tmp_path / "d.JSON", SCENARIO, DRAWS)
    assert not caplog.text
    farenv.save_draws(tmp_path / "d.csv", SCENARIO, DRAWS)
    assert "d.csv was written as JSON" in caplog.text
    assert (tmp_path / "d.csv").read_bytes() == (tmp_path / "d.JSON").read_bytes()


def test_numpy_sees_plain_batched_arrays_and_can_write_its_own(tmp_path):
    farenv.save_draws(tmp_path / "d.npz", SCENARIO, DRAWS)
    with np.load(tmp_path / "d.npz", allow_pickle=False) as stored:
        np.testing.assert_array_equal(stored["user_nlos"], DRAWS.user_nlos)
        assert json.loads(stored["scenario"].item())["num_users"] == 2
    own = {"format": "farenv-designs", "version": 1} | {
        n: v for n, v in vars(DESIGNS).items() if v is not None
    }
    np.savez_compressed(tmp_path / "own.npz", **own)
    assert_same(farenv.load_designs(tmp_path / "own.npz", SCENARIO, DRAWS), DESIGNS)
    for change, cause in [({"method": {"a": 1}}, "pickled"), ({"seconds": np.ones(3)}, "3 in seconds")]:
        np.savez(tmp_path / "own.npz", **own | change)
        with pytest.raises(farenv.InputError, match=cause):
            farenv.load_designs(tmp_path / "own.npz", SCENARIO, DRAWS)


def test_histories_of_unequal_length_survive_in_npz(tmp_path):
    designs = replace(DESIGNS, history_mbit_per_j=(np.arange(3.0), np.ones(1)), status=("converged", "cut"))
    farenv.save_designs(tmp_path / "d.npz", SCENARIO, DRAWS, designs)
    assert_same(farenv.load_designs(tmp_path / "d.npz", SCENARIO, DRAWS), designs)


def test_a_mat_file_hides_no_matlab_function_and_counts_from_one(tmp_path):
    farenv.save_draws(tmp_path / "d.mat", SCENARIO, DRAWS)
    stored = {name: value for name, value in loadmat(tmp_path / "d.mat").items() if not name.startswith("_")}
    assert stored.keys() == {"farenv_format", "farenv_version", "scenario", "draws"}
    for value, cause in [(np.nan, "bs_shadowing holds NaN"), (np.ones(2), "bs_shadowing: has shape")]:
        stored["draws"][0, 1]["bs_shadowing"] = value
        savemat(tmp_path / "d.mat", stored)
        with pytest.raises(farenv.InputError, match=rf"d.mat: draws\(2\): {cause}"):
            farenv.load_draws(tmp_path / "d.mat")


@pytest.mark.parametrize(
    ("start", "form"),
    [
        (b"MATLAB 7.3 MAT-file, Platform: GLNXA64", "-v7.3"),
        (b"# Created by Octave 7.3.0\n# name: designs\n", "Octave's text"),
        (b"Octave-1-L\0", "Octave's binary"),
    ],
)
def test_other_forms_of_mat_files_are_named_with_the_command_that_works(tmp_path, start, form):
    (tmp_path / "d.mat").write_bytes(start)
    with pytest.raises(farenv.InputError, match=rf"{form}.* save\('FILE.mat', '-v7'\)"):
        farenv.load_draws(tmp_path / "d.mat")


def test_version_2_is_written_only_when_it_is_needed(tmp_path):
    for changes, version in [
        ({}, 1),
        ({"carrier_hz": 1e9}, 1),
        ({"channel": "multipath"}, 2),
        ({"csi_gain_error": 1}, 2),
    ]:
        scenario = SCENARIO.replace(**changes)
        farenv.save_draws(tmp_path / "d.json", scenario, farenv.sample_draws(scenario, 1), overwrite=True)
        farenv.save_scenario(tmp_path / "s.toml", scenario, overwrite=True)
        assert json.loads((tmp_path / "d.json").read_text())["version"] == version
        assert f"version = {version}" in (tmp_path / "s.toml").read_text()


@pytest.mark.parametrize("name", ["formats-v1/draws.json", "reference/multipath.draws.json"])
def test_a_stored_file_is_written_again_with_the_same_content(tmp_path, name):
    stored = REFERENCE.parent / name
    farenv.save_draws(tmp_path / "d.json", *farenv.load_draws(stored))
    written, expected = (json.loads(path.read_text()) for path in (tmp_path / "d.json", stored))
    assert expected.pop("scenario").items() <= written.pop("scenario").items()
    assert written == expected


@pytest.mark.parametrize("suffix", [".json", ".mat", ".npz"])
def test_each_hop_may_hold_paths_a_frozen_matrix_or_both(tmp_path, suffix):
    scenario = SCENARIO.replace(channel="multipath")
    both = replace(farenv.sample_draws(scenario, 2), user_nlos=DRAWS.user_nlos, bs_nlos=DRAWS.bs_nlos)
    mixed = replace(
        both, user_nlos=0 * both.user_nlos, bs_path_gains=None, relay_path_aod_rad=None, bs_path_aoa_rad=None
    )
    for draws in (both, mixed, DRAWS):
        farenv.save_draws(tmp_path / f"d{suffix}", scenario, draws, overwrite=True)
        assert_same(farenv.load_draws(tmp_path / f"d{suffix}")[1], draws)


def test_paths_in_a_file_set_the_keys_that_it_leaves_out(tmp_path):
    scenario = SCENARIO.replace(channel="multipath", num_user_paths=3, num_bs_paths=1)
    farenv.save_draws(tmp_path / "d.json", scenario, farenv.sample_draws(scenario, 2))
    document = json.loads((tmp_path / "d.json").read_text()) | {"scenario": SCENARIO.to_dict()}
    (tmp_path / "d.json").write_text(json.dumps(document))
    assert farenv.load_draws(tmp_path / "d.json")[0] == scenario


@pytest.mark.parametrize("suffix", [".json", ".mat", ".npz"])
def test_files_of_version_2_keep_opening_and_a_seed_keeps_its_paths(suffix):
    folder = ROOT / "tests" / "data" / "formats-v2"
    scenario, draws = farenv.load_draws(folder / f"draws{suffix}")
    assert scenario == farenv.load_scenario(folder / "scenario.toml")
    estimate = farenv.load_draws(folder / "estimate.json")[1]
    for stored, fresh in [
        (draws, farenv.sample_draws(scenario, 2)),
        (estimate, farenv.estimate_draws(scenario, draws)),
    ]:
        assert vars(stored).keys() == vars(fresh).keys()
        for name, value in vars(stored).items():
            np.testing.assert_allclose(value, getattr(fresh, name), atol=1e-12)
    designs = farenv.load_designs(folder / f"designs{suffix}", scenario, draws)
    expected = [
        entry["ee_mbit_per_j"] for entry in json.loads((folder / "designs.json").read_text())["designs"]
    ]
    np.testing.assert_allclose(farenv.score(scenario, draws, designs).ee_mbit_per_j, expected, rtol=1e-9)
