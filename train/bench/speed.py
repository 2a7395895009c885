"""The environment's speed, and how time and memory grow with size."""

import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium
import numpy as np

from classical.bound import upper_bound_mbit_per_j
from farenv import Draws, Scenario, sample_draws
from farenv.kernel.physics.evaluator import Evaluator
from farenv.model.packing import pack_designs
from farenv.model.starts import common_layout
from train.bench.options import BenchOptions, Measured
from train.methods import Method, Settings, built_in
from train.methods.timing import solve_warm
from train.studies.tables import plain_table

_SIZE_KEYS = ("num_users", "num_relay_in_antennas", "num_relay_out_antennas", "num_bs_antennas")
_SIZES_AND_DRAWS = [(4, 4), (8, 4), (16, 2), (24, 2), (40, 2), (4, 200), (4, 2000)]
_QUICK_SIZES_AND_DRAWS = [(4, 4), (8, 2), (4, 40)]


def steps_per_second(env: Any, calls: int) -> float:
    """Steps under random actions, with the cost of resets; a step that only resets is not counted."""
    batched = isinstance(env, gymnasium.vector.VectorEnv)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(33)]
    env.reset(seed=0)
    env.step(actions[0])
    began, counted = time.process_time(), calls
    for call in range(calls):
        _, _, terminated, truncated, _ = env.step(actions[call % len(actions)])
        if batched:
            counted -= bool(terminated[0])
        elif terminated or truncated:
            env.reset()
    return counted * getattr(env, "num_envs", 1) / (time.process_time() - began)


def measure_env(options: BenchOptions) -> Measured:
    """Steps a second on one core: the median of five interleaved runs."""
    plain: dict[str, Any] = {"observation": "channel", "combiner": "mmse"}
    cases = {
        "batched v0": (gymnasium.make_vec("FluidRelay-v0", 256), 330),
        "batched v0, multipath": (gymnasium.make_vec("FluidRelay-v0", 256, scenario="multipath"), 330),
        "batched v1": (gymnasium.make_vec("FluidRelay-v1", 256), 330),
        "batched v1, tight-rate": (gymnasium.make_vec("FluidRelay-v1", 256, scenario="tight-rate"), 66),
        "batched tracking": (gymnasium.make_vec("FluidRelayTracking-v0", 256), 260),
        "batched tracking, channel": (
            gymnasium.make_vec("FluidRelayTracking-v0", 256, observation="channel"),
            260,
        ),
        "batched v0, channel and mmse": (gymnasium.make_vec("FluidRelay-v0", 256, **plain), 330),
        "single v0": (gymnasium.make("FluidRelay-v0"), 6400),
        "Pendulum-v1": (gymnasium.make("Pendulum-v1"), 6400),
    }
    runs = [[steps_per_second(*case) for case in cases.values()] for _ in range(1 if options.quick else 5)]
    rates = np.median(runs, axis=0)
    rows = [
        {"environment": name, "steps_per_second": float(rate)}
        for name, rate in zip(cases, rates, strict=True)
    ]
    titles = {"environment": "environment", "steps_per_second": "steps a second"}
    return Measured(plain_table(rows, titles, "A batch has 256 copies."), rows)


def _seconds(work: Callable[[], object]) -> float:
    """The CPU time of the second of two calls."""
    work()
    began = time.process_time()
    work()
    return time.process_time() - began


def _seconds_per_draw(method: Method, scenario: Scenario, draws: Draws) -> float:
    return float(np.mean(np.asarray(solve_warm(method, scenario, draws).seconds)))


def _step_seconds(scenario: Scenario, copies: int, calls: int) -> float:
    return 1 / steps_per_second(gymnasium.make_vec("FluidRelay-v0", copies, scenario=scenario), calls)


def peak_megabytes(work: Callable[[], object]) -> float:
    """The most memory that `work` holds at once, as tracemalloc sees it; numpy and numba report to it."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def measure_scaling(options: BenchOptions) -> Measured:
    """Time and memory as K, M and N grow together, and as the draws grow tenfold."""
    fast, sweep = built_in("fast-low", Settings()), built_in("sca", Settings(), max_rounds=1, sweeps=1)
    rows = []
    for size, count in _QUICK_SIZES_AND_DRAWS if options.quick else _SIZES_AND_DRAWS:
        # The region grows with the arrays, so that they keep the default's room to move.
        scenario = Scenario(**dict.fromkeys(_SIZE_KEYS, size), region_size_m=0.45 * np.sqrt(size))
        draws = sample_draws(scenario, count, options.seed)
        designs = solve_warm(fast, scenario, draws)
        row = {
            "size": size,
            "draws": count,
            "fast_low_seconds": float(np.mean(np.asarray(designs.seconds))),
            "sca_one_sweep_seconds": _seconds_per_draw(sweep, scenario, draws[0]),
            "bound_seconds": _seconds(partial(upper_bound_mbit_per_j, scenario, draws)) / count,
            "env_step_seconds": _step_seconds(scenario, 16, 33),
            "peak_mb": peak_megabytes(partial(fast, scenario, draws)),
            "result_mb": sum(v.nbytes for v in vars(designs).values() if isinstance(v, np.ndarray)) / 1e6,
        }
        rows.append(row)
    titles = ["K = M = N", "draws", "fast, low effort", "sca, one sweep", "bound", "environment step"]
    titles += ["fast: peak MB", "its designs, MB"]
    table = plain_table(rows, dict(zip(rows[0], titles, strict=True)), "CPU time per draw, on one core.")
    return Measured(table, rows)


def measure_paths(options: BenchOptions) -> Measured:
    """CPU time against the number of scattered paths on both hops."""
    rows = []
    for paths in (0, 8) if options.quick else (0, 2, 8, 32, 128, 512):
        scenario = Scenario()
        if paths:
            scenario = Scenario(channel="multipath", num_user_paths=paths, num_bs_paths=paths)
        draws = sample_draws(scenario, 2 if options.quick else 32, options.seed)
        evaluator, x = Evaluator(scenario, draws[0]), pack_designs(scenario, common_layout(scenario, 4096))
        row = {
            "paths": paths,
            "evaluation_seconds": _seconds(partial(evaluator.rates_and_gradient, x)) / len(x),
            "env_step_seconds": _step_seconds(scenario, 256, 66),
            "fast_seconds": _seconds_per_draw(built_in("fast", Settings()), scenario, draws),
        }
        rows.append(row)
    titles = dict(zip(rows[0], ["paths", "rates and gradient", "batched step", "fast"], strict=True))
    note = "CPU time per design or draw; 0 paths is the paper's channel."
    return Measured(plain_table(rows, titles, note), rows)
