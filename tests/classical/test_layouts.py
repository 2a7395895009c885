"""`pso`, `selection` and `static`, and what all FAR solvers of this package promise alike."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import classical
import farenv
from classical.starts import no_worse_than
from farenv.model.designs import ANTENNA_FIELDS, ORIGIN_FIELDS
from farenv.model.estimates import estimate_draws, without_csi_errors
from farenv.model.packing import pack_designs, unpack_designs
from tests.cases import EDGES, REFERENCE, assert_same, sized

FIELDS = (*ORIGIN_FIELDS, *ANTENNA_FIELDS, "power_w")
SMALL = sized(2, 2, 2, 2, channel="multipath", max_power_dbm=40)


def solve_static(scenario, draws, **options):
    training = farenv.sample_draws(scenario, 8, stream="training")
    return classical.solve_static(scenario, draws, training=training, **options)


SOLVERS = {
    "random": classical.solve_random,
    "pso": partial(classical.solve_pso, particles=8, iterations=12),
    "selection": classical.solve_selection,
    "static": solve_static,
    "sca": partial(classical.run_algorithm4, max_rounds=1, sweeps=1),
    "paper": partial(classical.run_algorithm4, variant="paper", max_rounds=1, sweeps=1),
}
every_solver = pytest.mark.parametrize("solve", SOLVERS.values(), ids=SOLVERS)


@pytest.fixture(autouse=True)
def short_training(request, monkeypatch):
    if "best_known" not in request.node.name:
        monkeypatch.setattr("classical.baselines.static.STARTS", 2)
        monkeypatch.setattr("classical.baselines.static.STEPS", 20)


def ee(scenario, draws, designs):
    return farenv.score(scenario, draws, designs).counted_ee_mbit_per_j


@every_solver
@pytest.mark.parametrize(
    "held",
    [set(FIELDS) - {"bs_antennas_m"}, {"relay_out_origin_m", "relay_in_antennas_m"}, FIELDS],
    ids=["only the BS moves", "two groups", "everything"],
)
def test_held_fields_stay_at_the_common_start_and_the_other_antennas_move(solve, held):
    draws = farenv.sample_draws(SMALL, 1)
    start, designs = farenv.starting_designs(SMALL, draws), solve(SMALL, draws, held=held)
    moved = {name for name in FIELDS if not np.array_equal(getattr(designs, name), getattr(start, name))}
    assert not moved & set(held) and moved >= set(ANTENNA_FIELDS) - set(held)
    assert farenv.score(SMALL, draws, designs).feasible.all()
    with pytest.raises(farenv.InputError, match="bs_antennas_m"):
        solve(SMALL, draws, held=["bs_antenna"])


@every_solver
@pytest.mark.parametrize(
    "scenario",
    [
        SMALL,
        farenv.Scenario(relay_noise_dbm=-174, bs_noise_dbm=-174, bs_rician_factor="inf", max_power_dbm=23),
    ],
    ids=["ordinary", "very high SNR and one stream"],
)
def test_no_solver_returns_less_than_its_start(solve, scenario):
    draws = farenv.sample_draws(scenario, 2)
    start = classical.solve_fast(scenario, draws, effort="low", jobs=1)
    before = ee(scenario, draws, start)
    assert np.all(before > 0) and np.all(ee(scenario, draws, solve(scenario, draws, start=start)) >= before)


def test_a_feasible_start_stands_in_just_the_draws_where_it_is_better():
    draws = farenv.sample_draws(SMALL, 3)
    start, better = farenv.starting_designs(SMALL, draws), classical.solve_fast(SMALL, draws, effort="low")
    found = replace(
        better, power_w=better.power_w * [[1], [1e-12], [1]], status=("converged", "infeasible", "x")
    )
    kept = no_worse_than(SMALL, draws, start, found)
    np.testing.assert_array_equal(kept.power_w, [better.power_w[0], start.power_w[1], better.power_w[2]])
    assert kept.status == ("converged", "start kept", "x")


@every_solver
def test_a_solver_sees_the_estimate_alone_and_no_other_draw(solve):
    scenario = SMALL.replace(csi_gain_error=0.1, csi_angle_error_rad=0.1)
    draws = farenv.sample_draws(scenario, 2)
    believed = solve(without_csi_errors(scenario), estimate_draws(scenario, draws[1]))
    assert_same(solve(scenario, draws)[1], farenv.with_mmse(scenario, draws[1], believed))


@pytest.mark.parametrize("name", ["pso", "selection", "static"])
def test_the_limits_hold_in_edge_cases(name):
    for edge, scenario in EDGES.items():
        draws = farenv.sample_draws(scenario, 1)
        options = {"port_spacing_m": scenario.region_size_m} if name == "selection" else {}
        assert set(farenv.score(scenario, draws, SOLVERS[name](scenario, draws, **options)).broken[0]) <= {
            "rate"
        }, edge


@pytest.mark.parametrize("name", ["pso", "selection", "static"])
def test_each_ends_with_the_best_powers_for_its_layout(name):
    draws = farenv.sample_draws(SMALL, 1)
    designs, copies = SOLVERS[name](SMALL, draws), draws[[0] * 900]
    shares = np.stack(np.meshgrid(*[np.geomspace(1e-3, 1, 30)] * 2), axis=-1).reshape(-1, 2)
    others = farenv.with_mmse(SMALL, copies, replace(designs[[0] * 900], power_w=10 * shares))
    assert ee(SMALL, draws, designs)[0] >= ee(SMALL, copies, others).max()


def test_selection_finds_the_best_of_all_choices_of_ports():
    scenario = sized(1, 1, 1, 2, channel="multipath", region_size_m=0.2)
    draws = farenv.sample_draws(scenario, 1)
    designs = classical.solve_selection(scenario, draws, port_spacing_m=0.2)
    x = pack_designs(scenario, designs).repeat(2**10, axis=0)
    assert set(x[0, 4:14]) <= {0, 0.2}
    x[:, 4:14] = 0.2 * (np.arange(2**10)[:, None] >> np.arange(10) & 1)
    copies = draws[[0] * len(x)]
    every = ee(scenario, copies, farenv.with_mmse(scenario, copies, unpack_designs(scenario, copies, x)))
    assert ee(scenario, draws, designs)[0] == pytest.approx(every.max(), rel=1e-9)


@pytest.mark.parametrize(("pitch_m", "cause"), [(1.0, "no room"), (1e-4, "limit"), (-1, "port_spacing_m")])
def test_a_grid_that_cannot_be_used_is_refused(pitch_m, cause):
    with pytest.raises(farenv.InputError, match=cause):
        classical.solve_selection(SMALL, farenv.sample_draws(SMALL, 1), port_spacing_m=pitch_m)


def test_static_has_one_layout_and_powers_of_each_draws_own():
    draws = farenv.sample_draws(SMALL, 3)
    x = pack_designs(SMALL, solve_static(SMALL, draws))
    assert np.ptp(x[:, :-2], axis=0).max() == 0 < np.ptp(x[:, -2:], axis=0).min()


@pytest.mark.parametrize(
    ("name", "count", "share"), [("pso", 6, 0.8), ("selection", 6, 0.8), ("static", 24, 0.35)]
)
def test_the_share_of_the_best_known_ee_on_paths(name, count, share):
    scenario, draws = farenv.load_draws(REFERENCE / "multipath.draws.json")
    best = ee(scenario, draws, farenv.load_designs(REFERENCE / "multipath.best.json", scenario, draws))
    reached = ee(scenario, draws[:count], getattr(classical, f"solve_{name}")(scenario, draws[:count]))
    assert reached.mean() > share * best[:count].mean()
