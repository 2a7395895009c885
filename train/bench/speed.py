"""The environment's speed, and how time and memory grow with size."""

import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium
import numpy as np

from classical.alternating.algorithm4 import run_algorithm4
from classical.bound import upper_bound_mbit_per_j
from classical.search.fast import solve_fast
from farenv import Scenario, sample_draws
from farenv.kernel.physics.evaluator import Evaluator
from farenv.model.packing import pack_designs
from farenv.model.starts import common_layout
from train.bench.options import BenchOptions, Measured
from train.studies.tables import Table, duration_text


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


def measure_env(request: BenchOptions) -> Measured:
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
    runs = [[steps_per_second(*case) for case in cases.values()] for _ in range(1 if request.quick else 5)]
    rates = np.median(runs, axis=0)
    rows = [
        {"environment": name, "steps_per_second": float(rate)}
        for name, rate in zip(cases, rates, strict=True)
    ]
    note = "A batch has 256 copies."
    cells = [[name, f"{rate:,.0f}"] for name, rate in zip(cases, rates, strict=True)]
    return Measured(Table(["environment", "steps a second"], cells, 1, (note,)), rows)


def _seconds(work: Callable[[], object]) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began


def peak_megabytes(work: Callable[[], object]) -> float:
    """The most memory that `work` holds at once, as tracemalloc sees it; numpy and numba report to it."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def measure_scaling(request: BenchOptions) -> Measured:
    """Time and memory as K, M and N grow together, and as the draws grow tenfold."""
    cases = (
        [(4, 4), (8, 2), (4, 40)]
        if request.quick
        else [(4, 4), (8, 4), (16, 2), (24, 2), (40, 2), (4, 200), (4, 2000)]
    )
    rows, cells = [], []
    for size, count in cases:
        # The region grows with the arrays, so that they keep the default's room to move.
        sizes = dict.fromkeys(
            ("num_users", "num_relay_in_antennas", "num_relay_out_antennas", "num_bs_antennas"), size
        )
        scenario = Scenario(**sizes, region_size_m=0.45 * np.sqrt(size))
        draws = sample_draws(scenario, count, request.seed)
        work = partial(solve_fast, scenario, draws, effort="low", jobs=1)
        designs = work()
        sweep = run_algorithm4(scenario, draws[0], max_rounds=1, sweeps=1)
        seconds = {
            "fast_low": float(np.mean(np.asarray(designs.seconds))),
            "sca_one_sweep": float(np.mean(np.asarray(sweep.seconds))),
            "bound": _seconds(partial(upper_bound_mbit_per_j, scenario, draws)) / count,
            "env_step": 1 / steps_per_second(gymnasium.make_vec("FluidRelay-v0", 16, scenario=scenario), 33),
        }
        memory = {
            "peak_mb": peak_megabytes(work),
            "result_mb": sum(v.nbytes for v in vars(designs).values() if isinstance(v, np.ndarray)) / 1e6,
        }
        rows.append(
            {"size": size, "draws": count}
            | {f"{name}_seconds": value for name, value in seconds.items()}
            | memory
        )
        cells.append(
            [
                str(size),
                str(count),
                *map(duration_text, seconds.values()),
                *(f"{v:.2f}" for v in memory.values()),
            ]
        )
    header = [
        "K = M = N",
        "draws",
        "fast, low effort",
        "sca, one sweep",
        "bound",
        "environment step",
        "fast: peak MB",
        "its designs, MB",
    ]
    return Measured(Table(header, cells, 0, ("Times are per draw, on one core.",)), rows)


def measure_paths(request: BenchOptions) -> Measured:
    """CPU time against the number of scattered paths on both hops."""
    rows, cells = [], []
    for paths in (0, 8) if request.quick else (0, 2, 8, 32, 128, 512):
        scenario = (
            Scenario(channel="multipath", num_user_paths=paths, num_bs_paths=paths) if paths else Scenario()
        )
        draws = sample_draws(scenario, 2 if request.quick else 32, request.seed)
        evaluator, x = Evaluator(scenario, draws[0]), pack_designs(scenario, common_layout(scenario, 4096))
        solve_fast(scenario, draws[0], effort="low", jobs=1)
        evaluator.rates_and_gradient(x[:1])
        seconds = {
            "evaluation": _seconds(partial(evaluator.rates_and_gradient, x)) / len(x),
            "env_step": 1 / steps_per_second(gymnasium.make_vec("FluidRelay-v0", 256, scenario=scenario), 66),
            "fast": _seconds(partial(solve_fast, scenario, draws, jobs=1)) / len(draws),
        }
        rows.append({"paths": paths} | {f"{name}_seconds": value for name, value in seconds.items()})
        micro = [f"{seconds[name] * 1e6:.3g} µs" for name in ("evaluation", "env_step")]
        cells.append([str(paths), *micro, duration_text(seconds["fast"])])
    header = ["paths", "rates and gradient", "batched step", "fast"]
    return Measured(
        Table(header, cells, 0, ("CPU time per design or draw; 0 paths is the paper's channel.",)), rows
    )
