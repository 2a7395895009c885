"""Paths that users bring, with quadriga-lib as the independent judge of the channel."""

from dataclasses import replace

import numpy as np
import pytest
from quadriga_lib import arrayant

import farenv
from farenv.model.channel import build_channel
from farenv.model.designs import ANTENNA_FIELDS
from farenv.model.motion import doppler_rad_per_s
from farenv.model.tracing import refit_draws
from tests.cases import assert_same, sized

SCENARIO = sized(1, 3, 2, 4, carrier_hz="3.5 GHz")
USER_COUNTS, BS_COUNTS = [[3, 1], [6, 4]], [5, 2]


def traced_link(rng, count):
    """Powers, lengths, and (elevation, azimuth) at both ends, as QuaDRiGa has them."""
    departures, arrivals = rng.uniform([-1.5, -np.pi], [1.5, np.pi], (2, count, 2))
    return {
        "power": 1e-9 * rng.random(count),
        "length_m": rng.uniform(60, 90, count),
        "departures": departures,
        "arrivals": arrivals,
    }


def quadriga_channel(link, senders_m, receivers_m):
    """[receivers, senders] between isotropic antennas at offsets (x, z) from the traced points."""

    def array(offsets_m):
        omni, count = arrayant.generate("omni", 90.0), len(offsets_m)
        patterns = {
            name: np.repeat(value, count, axis=2) for name, value in omni.items() if name.startswith("e_")
        }
        positions = np.insert(offsets_m, 1, 0, axis=1).T
        return (
            omni
            | patterns
            | {
                "element_pos": positions,
                "coupling_re": np.eye(count),
                "coupling_im": np.zeros((count, count)),
            }
        )

    polarisation = np.zeros((8, len(link["power"])))
    polarisation[0] = 1
    real, imaginary, *_ = arrayant.get_channels_planar(
        array(senders_m),
        array(receivers_m),
        *link["departures"].T[::-1],
        *link["arrivals"].T[::-1],
        link["power"],
        link["length_m"],
        polarisation,
        np.zeros(3),
        np.zeros(3),
        np.array([0.0, 50, 0]),
        np.zeros(3),
        3.5e9,
    )
    return np.sum(real + 1j * imaginary, axis=-1)


@pytest.fixture
def links():
    rng = np.random.default_rng(0)
    return [[traced_link(rng, n) for n in row] for row in USER_COUNTS], [
        traced_link(rng, n) for n in BS_COUNTS
    ]


def arguments(links, convention="elevation"):
    def angles(pairs):
        return pairs if convention == "elevation" else pairs * [-1, 1] + [np.pi / 2, 0]

    readers = {
        "gains": lambda link: (
            np.sqrt(link["power"]) * np.exp(-1j * SCENARIO.wavenumber_per_m * link["length_m"])
        ),
        "departures_rad": lambda link: angles(link["departures"]),
        "arrivals_rad": lambda link: angles(link["arrivals"]),
    }
    values = {f"user_{name}": [list(map(read, row)) for row in links[0]] for name, read in readers.items()}
    return (
        values
        | {f"bs_{name}": list(map(read, links[1])) for name, read in readers.items()}
        | {"angles": convention}
    )


@pytest.mark.parametrize(
    ("convention", "changes"),
    [
        ("elevation", {}),
        ("zenith", {}),
        ("zenith", {"region_size_m": "5.3 wavelengths", "num_bs_antennas": 7, "num_relay_in_antennas": 5}),
        ("zenith", {"region_size_m": 0.1, "num_relay_out_antennas": 1}),
    ],
)
def test_the_channel_at_moved_antennas_is_quadrigas(links, convention, changes, caplog):
    traced, draws = farenv.draws_from_paths(SCENARIO, **arguments(links, convention))
    scenario = farenv.load_scenario(traced, **changes)
    draws = refit_draws(traced, scenario, draws)
    assert not caplog.text
    start, rng, size_m = (
        farenv.starting_designs(scenario, draws),
        np.random.default_rng(1),
        scenario.region_size_m,
    )
    moved = {name: rng.uniform(0, size_m, getattr(start, name).shape) for name in ANTENNA_FIELDS}
    channel = build_channel(scenario, draws, replace(start, **moved))
    assert (channel.user_gain == 1).all() and (channel.bs_gain == 1).all()
    assert not scenario.origin_limits_m.any()
    for row in range(2):
        users_m, inner_m, outer_m, bs_m = (offsets_m[row] - size_m / 2 for offsets_m in moved.values())
        np.testing.assert_allclose(channel.bs[row], quadriga_channel(links[1][row], outer_m, bs_m), rtol=1e-8)
        for user, link in enumerate(links[0][row]):
            expected = quadriga_channel(link, users_m[[user]], inner_m)
            np.testing.assert_allclose(channel.user[row][:, [user]], expected, rtol=1e-8)


def direct_arguments(links):
    return {name: value for name, value in arguments(links).items() if not name.startswith("bs_")}


@pytest.mark.parametrize(
    ("keys", "changes"),
    [
        ({"link": "uplink", "user_region_m": 0, "bs_region_m": [0.4, 0]}, {}),
        ({"link": "downlink"}, {"region_size_m": 0.5, "num_bs_antennas": 6}),
        ({"link": "uplink"}, {"link": "downlink", "user_region_m": [0, 0.1], "bs_region_m": [0.5, 0.2]}),
        ({"user_region_m": [0.1, 0.3]}, {"user_region_m": 0, "bs_region_m": [0.5, 0.2]}),
    ],
)
def test_rectangles_and_links_without_a_relay_have_quadrigas_channel(links, keys, changes, tmp_path, caplog):
    values = direct_arguments(links) if "link" in keys else arguments(links)
    farenv.save_draws(tmp_path / "d.npz", *farenv.draws_from_paths(keys | {"carrier_hz": 3.5e9}, **values))
    traced, draws = farenv.load_draws(tmp_path / "d.npz")
    scenario = farenv.load_scenario(traced, **changes)
    draws = refit_draws(traced, scenario, draws)
    assert not caplog.text
    start, rng = farenv.starting_designs(scenario, draws), np.random.default_rng(1)
    boxes_m = {name: np.array(scenario.region_m(name)) for name in scenario.antenna_counts}
    moved = {name: box_m * rng.random(getattr(start, name).shape) for name, box_m in boxes_m.items()}
    channel = build_channel(scenario, draws, replace(start, **moved))
    assert (channel.user_gain == 1).all()
    for row in range(2):
        users_m, receivers_m, *rest_m = (moved[name][row] - box_m / 2 for name, box_m in boxes_m.items())
        for user, link in enumerate(links[0][row]):
            expected = quadriga_channel(link, users_m[[user]], receivers_m)
            np.testing.assert_allclose(channel.user[row][:, [user]], expected, rtol=1e-8)
        if rest_m:
            np.testing.assert_allclose(channel.bs[row], quadriga_channel(links[1][row], *rest_m), rtol=1e-8)


def test_paths_belong_to_their_link(links):
    uplink = {"link": "uplink", "carrier_hz": 3.5e9}
    with pytest.raises(farenv.InputError, match=r"bs_gains, .* has no relay"):
        farenv.draws_from_paths(uplink, **arguments(links))
    with pytest.raises(farenv.InputError, match="hop to the BS needs bs_gains"):
        farenv.draws_from_paths(SCENARIO, **direct_arguments(links))
    scenario, _ = farenv.draws_from_paths(uplink, **direct_arguments(links))
    with pytest.raises(farenv.InputError, match="trace that link itself"):
        scenario.replace(link="relay")
    with pytest.raises(farenv.InputError, match="a second loss in the wall"):
        scenario.replace(wall_loss_db=10)


def test_traced_draws_are_stored_but_never_sampled(links, tmp_path):
    scenario, draws = farenv.draws_from_paths(SCENARIO, **arguments(links))
    assert (scenario.num_users, scenario.path_counts) == (2, (6, 5))
    farenv.save_draws(tmp_path / "d.mat", scenario, draws)
    stored_scenario, stored = farenv.load_draws(tmp_path / "d.mat")
    assert stored_scenario == scenario
    assert_same(stored, draws)
    with pytest.raises(farenv.InputError, match="cannot be sampled; pass its draws"):
        farenv.sample_draws(stored_scenario, 1)


def test_the_strongest_paths_are_kept_and_a_blocked_user_has_none(links):
    values = arguments(links)
    for name in ("user_gains", "user_departures_rad", "user_arrivals_rad"):
        values[name][0][1] = []
    scenario, draws = farenv.draws_from_paths(SCENARIO, **values, max_paths=2)
    np.testing.assert_allclose(np.abs(draws.bs_path_gains[0]) ** 2, np.sort(links[1][0]["power"])[:-3:-1])
    rates_bps = farenv.score(scenario, draws, farenv.starting_designs(scenario, draws)).rates_bps
    assert (rates_bps > 0).tolist() == [[True, False], [True, True]]


@pytest.mark.parametrize("scattering", ["traced", "isotropic"])
def test_errors_of_absolute_gains_are_relative_to_each_path(links, scattering):
    scenario, draws = farenv.draws_from_paths(SCENARIO, **arguments(links))
    estimate = farenv.estimate_draws(scenario.replace(csi_gain_error=0.01, scattering=scattering), draws)
    np.testing.assert_allclose(estimate.user_path_gains, draws.user_path_gains, rtol=0.4)
    assert np.all(estimate.user_path_gains[1, 0] != draws.user_path_gains[1, 0])


@pytest.mark.parametrize(
    ("name", "spoil", "cause"),
    [
        ("bs_gains", lambda v: v[:1], r"bs_departures_rad holds \[2\] links, but bs_gains \[1\]"),
        ("bs_gains", lambda v: [v[0], v[1][:1]], r"bs_departures_rad\[1\] must be numbers of shape \[1, 2\]"),
        ("bs_gains", lambda v: v[1], r"bs_gains\[0\] must be numbers of shape \[L\]"),
        ("bs_gains", lambda v: [v[0] * np.nan, v[1]], r"bs_gains\[0\] holds NaN"),
        ("bs_arrivals_rad", lambda v: [np.degrees(each) for each in v], "radians, not degrees"),
        ("bs_arrivals_rad", lambda v: [each * [1, 180 / np.pi] for each in v], "radians, not degrees"),
        ("bs_arrivals_rad", lambda v: [each * [0, 180 / np.pi / 6] for each in v], "radians, not degrees"),
        ("bs_arrivals_rad", lambda v: [each * [180 / np.pi, 1] for each in v], "radians, not degrees"),
        ("bs_arrivals_rad", lambda v: [each[:, ::-1] for each in v], "azimuth first"),
        ("bs_arrivals_rad", lambda v: [v[0], tuple(v[1].T)], r"bs_arrivals_rad\[1\] .* ambiguous"),
        ("bs_arrivals_rad", lambda v: [tuple(v[0].T), v[1]], r"np.stack"),
        ("bs_arrivals_rad", lambda v: [v[0] * np.nan, v[1]], r"bs_arrivals_rad\[0\] holds NaN"),
        ("bs_gains", lambda v: [20 * np.log10(np.abs(each)) for each in v], "as if in dB"),
        ("angles", lambda v: "zenith", r'outside the range \[0, π\] .* pass angles="elevation"'),
        ("bs_delays_s", lambda v: [np.arange(5) * 30.0, [0, 9]], "seconds, not ns"),
        ("bs_mask", lambda v: [np.arange(5), [0, 1]], "True for a path"),
        ("user_velocity_m_per_s", lambda v: np.ones((2, 3, 2)), r"shape \[2, 2, 2 or 3\]"),
        ("user_velocity_m_per_s", lambda v: np.ones((2, 2, 3)), "on the ground"),
        ("user_gains", lambda v: [v[0], v[1][:1]], "one number of users"),
        ("user_gains", lambda v: 1.0, "needs an axis over the draws"),
        ("angles", lambda v: "zenit", "nearest known one is 'zenith'"),
    ],
)
def test_wrong_paths_are_refused_by_name(links, name, spoil, cause):
    values = arguments(links)
    with pytest.raises(farenv.InputError, match=cause):
        farenv.draws_from_paths(SCENARIO, **values | {name: spoil(values.get(name))})


def bs_padded(values, gain, angle):
    """The BS's links as arrays of 6 entries, with the padding in front, and the mask of the real paths."""
    mask = np.arange(6) >= 6 - np.array(BS_COUNTS)[:, None]
    padded = {"bs_gains": np.full((2, 6), gain, complex)}
    padded |= {name: np.full((2, 6, 2), float(angle)) for name in ("bs_departures_rad", "bs_arrivals_rad")}
    for name, array in padded.items():
        array[mask] = np.concatenate(values[name])
    return values | padded, mask


@pytest.mark.parametrize("padding", ["zero", "nan", "minus one", "mask", "masked array", "delay"])
def test_padding_is_left_out(links, padding, caplog):
    values = arguments(links, "zenith")
    fill = {"zero": (0, -1), "nan": (np.nan, np.nan), "minus one": (-1, -1)}.get(padding, (99, 999))
    padded, mask = bs_padded(values, *fill)
    padded |= {
        "mask": {"bs_mask": mask},
        "masked array": {"bs_gains": np.ma.array(padded["bs_gains"], mask=~mask)},
        "delay": {"bs_delays_s": np.where(mask, 1e-7, -1)},
    }.get(padding, {})
    assert_same(
        farenv.draws_from_paths(SCENARIO, **padded)[1], farenv.draws_from_paths(SCENARIO, **values)[1]
    )
    assert not caplog.text


def test_azimuths_may_wind(links):
    values = arguments(links)
    wound = values | {
        "bs_arrivals_rad": [each + np.array([0, 4 * np.pi]) for each in values["bs_arrivals_rad"]]
    }
    (_, first), (_, second) = (farenv.draws_from_paths(SCENARIO, **each) for each in (values, wound))
    np.testing.assert_allclose(second.bs_path_gains, first.bs_path_gains)
    np.testing.assert_allclose(second.bs_path_aoa_rad, first.bs_path_aoa_rad, atol=1e-12)


def two_paths(**changes):
    """One user and the BS, each with two paths that carry 64% and 36% of the power."""
    gains, angles_rad = [8e-4, 6e-4j], [[np.pi / 2, 0], [np.pi / 2, np.pi / 2]]
    link = {"gains": gains, "departures_rad": angles_rad, "arrivals_rad": angles_rad}
    return {f"user_{n}": [[v]] for n, v in link.items()} | {f"bs_{n}": [v] for n, v in link.items()} | changes


@pytest.mark.parametrize(
    ("keys", "changes", "warning"),
    [
        ({}, {"max_paths": 1}, "drops 36% of the power of user_gains[0][0]"),
        ({}, {"max_paths": 2}, None),
        # The spread is √(0.64 · 0.36) = 0.48 of the difference, and the hops' spreads add as 3, 4 and 5.
        ({}, {"user_delays_s": [[[0, 3e-8]]], "bs_delays_s": [[1e-6, 1.04e-6]]}, "reaches 24 ns"),
        ({"bandwidth_hz": 4e6}, {"user_delays_s": [[[0, 3e-8]]], "bs_delays_s": [[0, 4e-8]]}, None),
        ({"carrier_hz": None}, {}, "gives no carrier"),
        ({"user_rician_factor": 3}, {}, "user_rician_factor is 0 for these paths, not 3"),
        ({}, {"bs_gains": [[1e-6, 1e-7]]}, "no phases"),
        ({}, {"bs_gains": [[1e-3j, -1]]}, "a path has no loss"),
        ({}, {"bs_mask": [[False, False]]}, "no link has a path"),
    ],
)
def test_doubtful_paths_are_taken_with_a_warning(keys, changes, warning, caplog):
    farenv.draws_from_paths({"carrier_hz": 3.5e9} | keys, **two_paths(**changes))
    assert warning in caplog.text if warning else not caplog.text


def test_a_path_that_a_user_walks_along_turns_forward():
    scenario, draws = farenv.draws_from_paths(SCENARIO, **two_paths(user_velocity_m_per_s=[[0.3, 0.4, 0]]))
    assert scenario.user_speed_m_per_s == 0.5
    # The paths leave along +x and +y, so their Doppler shifts are k0 · 0.3 and k0 · 0.4.
    np.testing.assert_allclose(doppler_rad_per_s(scenario, draws), [[[0, 0.1 * scenario.wavenumber_per_m]]])
    with pytest.raises(farenv.InputError, match="pass their velocities"):
        farenv.draws_from_paths(scenario, **two_paths())


@pytest.mark.parametrize(
    "changes",
    [
        {"user_rician_factor": 3},
        {"bs_rician_factor": "inf"},
        {"path_loss_exponent": 2},
        {"reference_gain_db": "free space"},
        {"carrier_hz": "28 GHz"},
        {"wavelength_m": 0.1},
        {"wall_length_m": 10},
        {"wall_height_m": 5, "region_size_m": 0.2},
    ],
)
def test_keys_that_contradict_traced_gains_are_refused(changes, tmp_path):
    traced, draws = farenv.draws_from_paths(SCENARIO, **two_paths())
    farenv.save_scenario(tmp_path / "s.toml", traced)
    key = next(iter(changes))
    for source in (traced, traced.to_dict(), tmp_path / "s.toml"):
        with pytest.raises(farenv.InputError, match=key):
            farenv.load_scenario(source, **changes)
    with pytest.raises(farenv.InputError, match=key):
        refit_draws(traced, traced.replace(scattering="ring", **{key: changes[key]}), draws)


def test_a_stored_contradiction_opens_with_a_warning_and_can_be_mended(tmp_path, caplog):
    traced, draws = farenv.draws_from_paths(SCENARIO, **two_paths())
    farenv.save_draws(
        tmp_path / "d.npz", farenv.Scenario(**traced.to_dict() | {"bs_rician_factor": 3}), draws
    )
    stored, draws = farenv.load_draws(tmp_path / "d.npz")
    assert "bs_rician_factor is 3" in caplog.text
    assert refit_draws(stored, stored.replace(max_power_dbm=9), draws) is draws
    assert stored.replace(bs_rician_factor=0, carrier_hz="3.5 GHz") == traced


def test_sampled_paths_refit_to_those_sampled_at_the_other_size():
    small = farenv.load_scenario("multipath")
    large, draws = small.replace(num_bs_antennas=6, region_size_m=2), farenv.sample_draws(small, 2)
    assert_same(refit_draws(small, large, draws), farenv.sample_draws(large, 2))
    with pytest.raises(farenv.InputError, match="refit_draws"):
        draws.check(large)
    with_frozen_part = replace(draws, bs_nlos=draws.bs_nlos + 1)
    assert refit_draws(small, large, with_frozen_part) is with_frozen_part
