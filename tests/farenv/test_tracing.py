"""Paths that users bring, with quadriga-lib as the independent judge of the channel."""

from dataclasses import replace

import numpy as np
import pytest
from quadriga_lib import arrayant

import farenv
from farenv.model.channel import build_channel
from farenv.model.designs import ANTENNA_FIELDS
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


@pytest.mark.parametrize("convention", ["elevation", "zenith"])
def test_the_channel_at_moved_antennas_is_quadrigas(links, convention):
    scenario, draws = farenv.draws_from_paths(SCENARIO, **arguments(links, convention))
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
        ("user_gains", lambda v: [v[0], v[1][:1]], "one number of users"),
        ("user_gains", lambda v: 1.0, "needs an axis over the draws"),
        ("angles", lambda v: "zenit", "nearest known one is 'zenith'"),
    ],
)
def test_wrong_paths_are_refused_by_name(links, name, spoil, cause):
    values = arguments(links)
    with pytest.raises(farenv.InputError, match=cause):
        farenv.draws_from_paths(SCENARIO, **values | {name: spoil(values[name])})
