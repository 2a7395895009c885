import contextlib
import json
import math
import pickle

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import farenv
from farenv.files.scenarios import parse_settings
from farenv.model.grids import centred_grid, densest_layout, smallest_gap
from farenv.model.scenario import KEYS
from farenv.model.units import parse_quantity
from tests.cases import REFERENCE


@pytest.mark.parametrize("name", ["default", "crowded", "high-power", "tight-rate"])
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


@settings(max_examples=500)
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
    with contextlib.suppress(farenv.InputError):
        scenario = farenv.Scenario(**{key: value})
        assert farenv.Scenario(**json.loads(json.dumps(scenario.to_dict(), allow_nan=False))) == scenario


@pytest.mark.parametrize("count", [2, 3, 4, 5, 9, 13, 40])
def test_the_tightest_layout_keeps_its_spacing(count):
    size_m = 0.15 / densest_layout(count)[1]
    points = centred_grid(count, 0.3, size_m, 0.15)
    assert len(points) == count and points.min() >= 0 and points.max() <= size_m
    assert smallest_gap(points) == pytest.approx(0.15)
    assert size_m <= 0.15 * (math.ceil(math.sqrt(count)) - 1) + 1e-12
