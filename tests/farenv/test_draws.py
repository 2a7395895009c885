import numpy as np
import pytest
from scipy import stats

import farenv
from tests.cases import assert_same, sized


def test_distributions():
    draws = farenv.sample_draws(farenv.Scenario(), 3000, 7)
    offsets = (draws.user_xy_m - [5, 100]) @ [1, 1j]
    nlos = np.concatenate([draws.user_nlos, draws.bs_nlos])
    angles = [draws.user_aod_rad, draws.relay_aoa_rad, draws.relay_aod_rad, draws.bs_aoa_rad]
    for sample, law in [
        (np.abs(offsets) ** 2, stats.uniform(0, 100)),
        (np.angle(offsets), stats.uniform(-np.pi, 2 * np.pi)),
        (draws.user_shadowing, stats.gamma(4, scale=1 / 4)),
        (draws.bs_shadowing, stats.gamma(4, scale=1 / 4)),
        (nlos.real, stats.norm(scale=0.5**0.5)),
        (nlos.imag, stats.norm(scale=0.5**0.5)),
        *((angle, stats.uniform(0, np.pi)) for angle in angles),
    ]:
        assert stats.kstest(sample.ravel(), law.cdf).pvalue > 1e-3


def test_all_entries_are_uncorrelated():
    draws = farenv.sample_draws(sized(3, 4, 2, 5), 3000, 1)
    columns = np.hstack([v.reshape(3000, -1).copy().view(float) for v in vars(draws).values()])
    assert np.abs(np.corrcoef(columns.T) - np.eye(columns.shape[1])).max() < 0.09


def test_a_rectangle_is_filled_evenly():
    xy = farenv.sample_draws(farenv.Scenario(user_rectangle_m=[40, 20]), 500).user_xy_m
    assert stats.kstest(xy[..., 0].ravel(), stats.uniform(-15, 40).cdf).pvalue > 1e-3
    assert stats.kstest(xy[..., 1].ravel(), stats.uniform(90, 20).cdf).pvalue > 1e-3


def test_a_draw_depends_on_its_number_alone():
    scenario = farenv.Scenario()
    many = farenv.sample_draws(scenario, 300, 3)
    assert_same(many[:2], farenv.sample_draws(scenario, 2, 3))
    assert_same(many[270:273], farenv.sample_draws(scenario, 3, 3, first=270))


def test_draws_are_nested_across_sizes():
    small, large = farenv.sample_draws(sized(2, 3, 2, 1), 3), farenv.sample_draws(sized(6, 4, 5, 7), 3)
    for name, value in vars(small).items():
        np.testing.assert_array_equal(value, getattr(large, name)[tuple(map(slice, value.shape))])


def test_numpy_integers_and_scenario_names_are_accepted():
    draws = farenv.sample_draws("crowded", np.uint8(200), np.array(3), first=np.uint8(100))
    assert_same(
        draws[:1], farenv.sample_draws(scenario=farenv.Scenario(num_users=8), count=1, seed=3, first=100)
    )


def test_streams_and_seeds_share_no_draw():
    values = [
        farenv.sample_draws(farenv.Scenario(), 50, seed, stream=stream).bs_shadowing
        for seed in (0, 1)
        for stream in ("test", "validation", "training")
    ]
    assert len(np.unique(values)) == 300


@pytest.mark.parametrize(
    ("scenario", "count", "seed", "cause"),
    [
        ({}, 0, 0, "between 1"),
        ({}, 10**12, 0, "between 1"),
        ({"num_users": 256}, 10**5, 0, "limited to"),
        ({}, 1, -1, "seed"),
    ],
)
def test_impossible_requests(scenario, count, seed, cause):
    with pytest.raises(farenv.InputError, match=cause):
        farenv.sample_draws(farenv.Scenario(**scenario), count, seed)
