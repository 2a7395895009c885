"""Races `fast` on the downlink against WMMSE that alternates with gradient steps on the positions.

    python scripts/race_wmmse.py [--draws 256]

The rival is written here in numpy, and works on all draws and starts at once. It is run for more and more
rounds, and then from more and more starts. Each row gives the least budget with which `fast` has the same
mean sum rate, and the ratio of the CPU times on one core.
"""

import argparse
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

import farenv
from classical.baselines.layouts import Layouts
from classical.search.fast import Searcher
from farenv.model.arrays import Array, adjoint
from farenv.model.channel import direct_path_gains
from farenv.model.packing import pack_designs
from farenv.model.paths import user_hop

WMMSE_STEPS = 1  # for each step of the positions; the quickest choice on validation draws
RIVAL_BUDGETS = ((1, 50), (4, 50), (16, 50), (64, 50))  # (starts, rounds)
FAST_EVALUATIONS = (0, 200, 400, 800, 1600, 3000, 12000)


def sum_rate(channels: Array, precoders: Array) -> Array:
    """In nat/s/Hz, [B], for unit noise. Both arguments are [B, N, K]."""
    heard = np.abs(adjoint(channels) @ precoders) ** 2
    total = 1 + heard.sum(axis=2)
    return np.log(total / (total - heard.diagonal(axis1=1, axis2=2))).sum(axis=1)


def wmmse_step(channels: Array, precoders: Array) -> Array:
    """One step of Shi, Razaviyayn, Luo and He's algorithm for a total power of 1, with no bisection."""
    heard = adjoint(channels) @ precoders
    own, total = heard.diagonal(axis1=1, axis2=2), 1 + np.sum(np.abs(heard) ** 2, axis=2)
    receivers, weights = own / total, total / (total - np.abs(own) ** 2)
    loads = (weights * np.abs(receivers) ** 2)[:, None]
    covariance = (channels * loads) @ adjoint(channels)
    covariance += loads.sum(axis=2, keepdims=True) * np.eye(channels.shape[1])
    precoders = np.linalg.solve(covariance, channels * (weights * receivers)[:, None])
    return precoders / np.linalg.norm(precoders, axis=(1, 2), keepdims=True)


def position_gradient(terms: Array, arrivals_per_m: Array, precoders: Array) -> Array:
    """Of the sum rate by the positions, [B, N, 2], from each path's term of the channel [B, N, K, P]."""
    heard = adjoint(terms.sum(axis=3)) @ precoders
    total = 1 + np.sum(np.abs(heard) ** 2, axis=2, keepdims=True)
    interference_plus_noise = total - np.abs(heard.diagonal(axis1=1, axis2=2))[..., None] ** 2
    by_heard = heard * (1 / total - (1 - np.eye(heard.shape[1])) / interference_plus_noise)
    by_phase = -2 * ((precoders.conj() @ by_heard.swapaxes(1, 2))[..., None] * terms).imag
    return by_phase.reshape(*terms.shape[:2], -1) @ arrivals_per_m.reshape(len(terms), -1, 2)


def solve_rival(scenario: farenv.Scenario, draws: farenv.Draws, starts: int, rounds: int) -> farenv.Designs:
    """The best of `starts` runs on each draw. The first begins where `fast` does, the others at random."""
    layouts, common = Layouts(scenario, held=()), farenv.starting_designs(scenario, draws)
    x = layouts.scatter(pack_designs(scenario, common[0])[0], starts, np.random.default_rng(0))
    places_m = np.tile(x[:, layouts.parts.arrays].reshape(starts, -1, 2), (len(draws), 1, 1))
    copies = draws[np.arange(len(draws)).repeat(starts)]
    hop, users_m = user_hop(scenario, copies), np.zeros((len(copies), scenario.num_users, 2))
    snr = direct_path_gains(scenario, copies) * scenario.max_total_power_w / scenario.receiver_noise_w
    hop = replace(hop, gains=hop.gains * np.sqrt(snr)[..., None])

    terms = hop.terms(places_m, users_m)
    channels = terms.sum(axis=3)
    regularised = channels @ adjoint(channels) + scenario.num_users * np.eye(channels.shape[1])
    precoders = np.linalg.solve(regularised, channels)
    precoders /= np.linalg.norm(precoders, axis=(1, 2), keepdims=True)
    step_m = np.full((len(copies), 1, 1), 0.05 * scenario.wavelength_m)
    for _ in range(rounds):
        for _ in range(WMMSE_STEPS):
            precoders = wmmse_step(channels, precoders)
        gradient = position_gradient(terms, hop.arrivals_per_m, precoders)
        direction = gradient / (np.abs(gradient).max(axis=(1, 2), keepdims=True) + 1e-30)
        tried_m = np.clip(places_m + step_m * direction, 0, scenario.region_size_m)
        tried_m = np.where(_crowded(scenario, tried_m)[..., None], places_m, tried_m)
        tried_terms = hop.terms(tried_m, users_m)
        tried_channels = tried_terms.sum(axis=3)
        # Judging a move after the precoders have followed it allows far longer steps.
        tried_precoders = wmmse_step(tried_channels, precoders)
        gains = sum_rate(tried_channels, tried_precoders) > sum_rate(channels, precoders)
        gains &= ~_crowded(scenario, tried_m).any(axis=1)
        places_m[gains], terms[gains] = tried_m[gains], tried_terms[gains]
        channels[gains], precoders[gains] = tried_channels[gains], tried_precoders[gains]
        step_m = np.clip(step_m * np.where(gains, 1.3, 0.5)[:, None, None], 1e-6, scenario.wavelength_m / 4)

    best = np.arange(len(draws)) * starts + sum_rate(channels, precoders).reshape(-1, starts).argmax(axis=1)
    power_w = scenario.max_total_power_w * np.sum(np.abs(precoders[best]) ** 2, axis=1)
    return replace(common, bs_antennas_m=places_m[best], precoders=precoders[best], power_w=power_w)


def _crowded(scenario: farenv.Scenario, places_m: Array) -> Array:
    """Which antennas [B, N] stand too near another."""
    points_m = places_m[..., 0] + 1j * places_m[..., 1]
    return np.sum(np.abs(points_m[:, None] - points_m[..., None]) < scenario.min_spacing_m, axis=2) > 1


def main() -> None:
    """Print the race's table."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--draws", type=int, default=256)
    scenario = farenv.load_scenario("downlink")
    draws = farenv.sample_draws(scenario, parser.parse_args().draws)

    def timed(solve: Callable[..., farenv.Designs], *arguments: object) -> tuple[float, float]:
        """The mean sum rate in Mbit/s, and the CPU time for each draw in ms."""
        solve(draws[:1], *arguments)
        began = time.process_time()
        designs = solve(draws, *arguments)
        ms = 1e3 * (time.process_time() - began) / len(draws)
        return farenv.score(scenario, draws, designs).counted_value.mean(), ms

    search = Searcher(scenario).solve
    fast = {count: timed(search, None, (1, count), 0, 1) for count in FAST_EVALUATIONS}
    print("| starts | rounds | WMMSE, Mbit/s | ms | `fast`'s evaluations | Mbit/s | ms | ratio of times |")
    print("|---:" * 8 + "|")
    for starts, rounds in RIVAL_BUDGETS:
        rate, ms = timed(lambda some, *budget: solve_rival(scenario, some, *budget), starts, rounds)
        count = next((count for count in fast if fast[count][0] >= rate), FAST_EVALUATIONS[-1])
        own_rate, own_ms = fast[count]
        row = f"{starts} | {rounds} | {rate:.1f} | {ms:.1f} | {count or 'one climb'} | {own_rate:.1f}"
        print(f"| {row} | {own_ms:.2f} | {ms / own_ms:.0f} |", flush=True)
    print("`fast` at its default effort: {:.1f} Mbit/s in {:.1f} ms".format(*fast[FAST_EVALUATIONS[-1]]))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
