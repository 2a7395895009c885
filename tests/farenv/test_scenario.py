import json
import math
import pickle
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import farenv
from farenv.model import notices
from farenv.model.grids import centred_grid, densest_layout, smallest_gap
from farenv.model.keys import KEYS, VERSION_2_KEYS, VERSION_3_KEYS
from farenv.model.loading import parse_settings
from farenv.units import parse_quantity
from tests.cases import REFERENCE, sized


@pytest.mark.parametrize("name", ["default", "crowded", "high-power", "tight-rate", "multipath"])
def test_named_scenarios_are_those_of_the_reference_sets(name):
    assert farenv.load_scenario(name) == farenv.load_draws(REFERENCE / f"{name}.draws.json")[0]


@pytest.mark.parametrize(
    ("key", "typed", "value"),
    [
        ("bandwidth_hz", "10 MHz", 1e7),
        ("bandwidth_hz", " 2.5GHZ ", 2.5e9),
        ("min_rate_bps", "1 Mbps", 1e6),
        ("min_rate_bps", "500\u00a0kbit/s", 5e5),
        ("max_power_dbm", "3.16 mW", 10 * math.log10(3.16)),
        ("max_power_dbm", "100 µW", -10),
        ("max_power_dbm", "0 dBW", 30),
        ("max_power_dbm", "0 W", -math.inf),
        ("bs_noise_dbm", "\u2212174 dBm/Hz", -104),
        ("user_rician_factor", "8 dB", 10**0.8),
        ("wavelength_m", "30 cm", 0.3),
        ("region_size_m", "2 λ", 0.6),
        ("num_users", "6", 6),
        ("carrier_hz", "28 GHz", 28e9),
        ("csi_gain_error", "-20 dB", 0.01),
        ("csi_angle_error_rad", "90°", math.pi / 2),
        ("block_s", "20 ms", 0.02),
        ("antenna_speed_m_per_s", "3.6 km/h", 1),
        ("antenna_energy_j_per_m", "690 mJ/m", 0.69),
    ],
)
def test_quantities(key, typed, value):
    assert getattr(farenv.Scenario(**{key: typed}), key) == pytest.approx(value, rel=1e-14)


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"num_user": 3}, "nearest known one is 'num_users'"),
        ({"bandwidth_hz": "10 dBm"}, "bandwidth_hz: the unit 'dBm' does not fit"),
        ({"max_power_dbm": "-90 dBm/Hz"}, "does not fit"),
        ({"max_power_dbm": "5 dB"}, "does not fit"),
        ({"min_rate_bps": "1 MBps"}, "does not fit"),
        ({"bandwidth_hz": "10 mHz"}, "ambiguous"),
        ({"max_power_dbm": "1 MW"}, "ambiguous"),
        ({"min_rate_bps": "1,000"}, "ambiguous"),
        ({"max_power_dbm": "-1 mW"}, "cannot be negative"),
        ({"bandwidth_hz": -1}, "cannot be negative"),
        ({"path_loss_exponent": math.nan}, "NaN"),
        ({"num_users": 2.5}, "whole number"),
        ({"num_users": True}, "expected a number"),
        ({"num_users": 10**9}, "between 1 and 256"),
        ({"min_rate_bps": [1, 2]}, "has 2 values, but num_users is 4"),
        ({"num_bs_antennas": 100}, "num_bs_antennas: 100 antennas .* do not fit"),
        ({"carrier_hz": 1e9, "wavelength_m": 0.3}, "give one of them"),
        ({"channel": "multi-path"}, "nearest known one is 'multipath'"),
        ({"csi_angle_error_rad": "5\ufffd"}, "save the file as UTF-8"),
        ({"num_bs_paths": 513}, "between 1 and 512"),
        ({"user_speed_m_per_s": 1}, "only with channel"),
        ({"region_size_m": 6}, "larger than the wall"),
        ({"user_center_m": [5, 55]}, "wrong side of the wall"),
    ],
)
def test_refusals_name_the_cause(values, cause):
    with pytest.raises(farenv.InputError, match=cause):
        farenv.Scenario(**values)


def test_derived_defaults_follow_a_change_and_given_values_stay():
    wide = pickle.loads(pickle.dumps(farenv.Scenario())).replace(bandwidth_hz=1e8, wavelength_m=0.1)
    assert (wide.bs_noise_dbm, wide.region_size_m, wide.min_spacing_m) == (-94, 0.3, 0.05)
    assert farenv.load_scenario("quiet-bs", bandwidth_hz=1e8).bs_noise_dbm == -174


def test_settings():
    changes = parse_settings(
        ["Bandwidth-Hz=20 MHz", "user_center_m=[5, 90 m]", "max_power_dbm=[1 mW,0,0,'1 W']"]
    )
    scenario = farenv.Scenario(**changes)
    assert (scenario.bandwidth_hz, scenario.user_center_m, scenario.max_power_dbm) == (
        2e7,
        (5, 90),
        (0, 0, 0, 30),
    )
    for wrong in (["num_users"], ["wavelength_m=0,3"], ["num_users=2", "NUM_USERS=3"]):
        with pytest.raises(farenv.InputError):
            parse_settings(wrong)


@given(
    st.floats(1e-9, 1e9),
    st.sampled_from([("Hz", 1), ("kHz", 1e3), ("MHz", 1e6), ("GHz", 1e9)]),
    st.sampled_from(["", " "]),
)
def test_a_prefix_scales_the_number(number, unit, gap):
    assert parse_quantity(f"{number!r}{gap}{unit[0]}", "frequency") == pytest.approx(
        number * unit[1], rel=1e-15
    )


@settings(max_examples=300)
@given(
    st.sampled_from(list(KEYS)),
    st.one_of(
        st.text(max_size=8),
        st.floats(),
        st.integers(),
        st.lists(st.floats(), max_size=4),
        st.from_regex(
            r"-?(\d{1,3}(e-?\d{1,5})?|inf|nan) ?(dB|dBm|mW|W|MHz|cm|Mbps|dBm/Hz|λ)", fullmatch=True
        ),
    ),
)
def test_any_value_is_refused_clearly_or_survives_strict_json(key, value):
    try:
        scenario = farenv.load_scenario("multipath").replace(**{key: value})
    except farenv.InputError:
        return
    assert_survives(scenario)


def assert_survives(scenario):
    assert farenv.Scenario(**json.loads(json.dumps(scenario.to_dict(), allow_nan=False))) == scenario
    assert eval(repr(scenario), {"Scenario": farenv.Scenario, "inf": math.inf}) == scenario


@pytest.mark.parametrize("name", KEYS)
def test_every_key_survives_at_the_ends_of_its_range(name):
    key, accepted = KEYS[name], 0
    ends = {"channel": ["paper"], "scattering": ["ring", "my laws.py:cone"], "user_center_m": [[-1e6, 1e6]]}
    ends |= {"user_rectangle_m": [[1e6, 0]], "region_size_m": [5], "wall_width_m": [1e-6]}
    ends |= {"link": ["uplink", "downlink"], "objective": ["min-rate", "power"]}
    for value in ends.get(name, (key.low, key.high)):
        try:
            scenario = sized(1, 1, 1, 1, region_size_m=0, wall_distance_m=1, channel="multipath").replace(
                **{name: value}
            )
        except farenv.InputError:
            continue
        assert_survives(scenario)
        accepted += 1
    assert accepted


@pytest.mark.parametrize("name", [n for n, k in KEYS.items() if k.form not in ("name", "pair", "region")])
def test_numpy_scalars_are_numbers(name):
    base = farenv.load_scenario("multipath")
    for make in (np.float32, np.float64, np.array):
        value = make(getattr(base, name))
        assert base.replace(**{name: value}) == base.replace(**{name: value.item()})
        assert_survives(base.replace(**{name: value}))


def test_a_pickle_from_before_the_new_keys_gains_their_defaults():
    scenario = farenv.Scenario.__new__(farenv.Scenario)
    state = vars(farenv.Scenario(num_users=3))
    scenario.__setstate__(
        {k: v for k, v in state.items() if k not in (*VERSION_2_KEYS, *VERSION_3_KEYS, "carrier_hz")}
    )
    assert vars(scenario) == state


def test_a_carrier_replaces_a_stored_wavelength_and_the_other_way_round(tmp_path):
    farenv.save_scenario(tmp_path / "s.toml", "default")
    for stored in (tmp_path / "s.toml", farenv.Scenario().to_dict(), farenv.Scenario(wavelength_m=0.3)):
        scenario = farenv.load_scenario(stored, carrier_hz="28 GHz")
        assert (scenario.carrier_hz, scenario.wavelength_m) == (28e9, 299792458 / 28e9)
        assert scenario.replace(wavelength_m=0.3) == farenv.Scenario()


def test_free_space_follows_the_wavelength():
    scenario = farenv.Scenario(reference_gain_db="free space").replace(carrier_hz="28 GHz")
    assert scenario.reference_gain_db == pytest.approx(-61.39, abs=0.005)
    assert scenario.region_size_m == pytest.approx(3 * 0.0107069, rel=1e-5)


@pytest.mark.parametrize(
    ("values", "changes", "stays"),
    [
        ({}, {"bandwidth_hz": 1e8}, ["bs_noise_dbm"]),
        ({}, {"bandwidth_hz": 1e8, "bs_noise_dbm": -104}, []),
        ({}, {"bandwidth_hz": "10 MHz", "num_users": 2}, []),
        ({"relay_noise_dbm": "-90 dBm/Hz"}, {"bandwidth_hz": 1e8}, ["relay_noise_dbm", "bs_noise_dbm"]),
        ({}, {"carrier_hz": 2e9}, ["region_size_m", "min_spacing_m"]),
        (
            {"reference_gain_db": "free space"},
            {"wavelength_m": 0.1},
            ["region_size_m", "min_spacing_m", "reference_gain_db"],
        ),
    ],
)
def test_stored_values_that_do_not_follow_are_named(values, changes, stays, tmp_path, caplog):
    fresh = farenv.Scenario(**values)
    farenv.save_scenario(tmp_path / "s.toml", fresh)
    for source, named in [
        (fresh, []),
        (tmp_path / "s.toml", stays),
        (farenv.Scenario(**fresh.to_dict()), stays),
    ]:
        caplog.clear()
        changed = farenv.load_scenario(source, **changes)
        assert [message.split()[0] for message in caplog.messages if "stays" in message] == named
        assert changed.differences(fresh.replace(**changes)) == named


@pytest.fixture
def carrier_warnings(caplog):
    notices._warn_of_carrier.cache_clear()
    return lambda: [message for message in caplog.messages if "new carrier_hz" in message]


@pytest.mark.parametrize("stored", [False, True])
@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"carrier_hz": "28 GHz"}, ["reference_gain_db", "wall_width_m"]),
        ({"wavelength_m": 0.1, "wall_width_m": 0.3}, ["reference_gain_db"]),
        ({"carrier_hz": 2e9, "reference_gain_db": "free space"}, ["wall_width_m"]),
        ({"carrier_hz": 2e9, "reference_gain_db": "free space", "wall_width_m": "1 wavelength"}, []),
        ({"wavelength_m": 0.3}, []),
    ],
)
def test_a_new_carrier_names_once_what_does_not_follow_it(stored, changes, named, carrier_warnings):
    source = farenv.Scenario(**farenv.Scenario().to_dict()) if stored else "default"
    farenv.sample_draws(farenv.load_scenario(source, **changes), 1)
    assert len(carrier_warnings()) == (1 if named else 0)
    assert [
        key for key in ("reference_gain_db", "wall_width_m") if key in "".join(carrier_warnings())
    ] == named


def test_a_typed_carrier_warns_when_it_is_used_and_a_stored_one_does_not(carrier_warnings):
    typed = farenv.Scenario(carrier_hz="28 GHz")
    farenv.sample_draws(typed.to_dict(), 1)
    assert not carrier_warnings()
    farenv.sample_draws(typed, 1)
    assert len(carrier_warnings()) == 1


def test_keys_of_paths_warn_on_the_papers_channel(caplog):
    farenv.load_scenario("multipath", num_user_paths=8)
    assert not caplog.text
    farenv.load_scenario(num_user_paths=8)
    assert "num_user_paths: no effect" in caplog.text


def test_reprs_are_short():
    draws = farenv.sample_draws("multipath", 3)
    designs = farenv.starting_designs("multipath", draws)
    assert (
        repr(farenv.Scenario(num_users=2, bandwidth_hz=2e7))
        == "Scenario(num_users=2, bandwidth_hz=20000000.0)"
    )
    assert repr(draws) == "<Draws D=3 K=4 Mu=4 Mb=4 N=4 Lu=5 Lb=5>"
    assert repr(designs) == "<Designs D=3 K=4 Mu=4 Mb=4 N=4>"
    assert re.fullmatch(
        r"<Scores D=3: mean EE [\d.]+ Mbit/J, \d feasible>", repr(farenv.score("multipath", draws, designs))
    )


@pytest.mark.parametrize("count", [2, 3, 4, 5, 9, 13, 40])
def test_the_tightest_layout_keeps_its_spacing(count):
    size_m = 0.15 / densest_layout(count, (1.0, 1.0))[1]
    points = centred_grid(count, 0.3, (size_m, size_m), 0.15)
    assert len(points) == count and points.min() >= 0 and points.max() <= size_m
    assert smallest_gap(points) == pytest.approx(0.15)
    assert size_m <= 0.15 * (math.ceil(math.sqrt(count)) - 1) + 1e-12
