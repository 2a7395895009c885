"""The scenarios that a policy trains on: one, or a mix of sizes, powers and minimum rates around it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from farenv.errors import InputError
from farenv.model.scenario import Scenario

_SIZE_KEYS = ("num_users", "num_relay_in_antennas", "num_relay_out_antennas", "num_bs_antennas")
_LARGEST = 8
_POWERS_DBM = {
    "max_power_dbm": (-10, 60),
    "bs_power_dbm": (-3, 45),
    "relay_power_dbm": (-3, 45),
    "bs_noise_dbm": (-174, -90),
}
_CHANNELS = ("paper", "multipath")
_HIGHEST_LOAD = 0.92


def largest_scenario(base: Scenario) -> Scenario:
    """A scenario as large as any in the mix."""
    try:
        return base.replace(**{key: max(_LARGEST, getattr(base, key)) for key in _SIZE_KEYS})
    except InputError as error:
        raise InputError(f"--mix trains with up to {_LARGEST} antennas an array, but {error}") from None


def vary_scenario(base: Scenario, rng: np.random.Generator) -> Scenario:
    """`base` itself one time in five; otherwise with other sizes, channel, powers, noise and minimum rate."""
    if rng.random() < 0.2:
        return base
    sizes = [int(rng.choice([1, 2, 3, 4, 4, 5, 5, 6, 6, 6, 7, 8, 8])), *base.sizes[1:]]
    if (chance := rng.random()) < 0.22:
        sizes[1:] = rng.integers(2, _LARGEST + 1, size=3).tolist()
    elif chance < 0.34:  # many streams, all in use, which sizes drawn apart would seldom give
        sizes = [int(rng.integers(6, _LARGEST + 1))] * len(sizes)
    changes: dict[str, Any] = dict(zip(_SIZE_KEYS, sizes, strict=True))
    changes["channel"] = "multipath" if rng.random() < 0.4 else "paper"
    if rng.random() < 0.3:
        changes |= {key: rng.uniform(*span) for key, span in _POWERS_DBM.items()}
    users, streams = sizes[0], min(sizes)
    if rng.random() < (0.65 if users > streams else 0.15):
        # Minimum rates can be met only while Σ γ/(1+γ) stays below the number of streams.
        load = rng.uniform(0, 0.8) if rng.random() < 0.35 else rng.uniform(0.8, _HIGHEST_LOAD)
        changes["min_rate_bps"] = -base.bandwidth_hz * np.log2(1 - load * streams / users)
    return base.replace(**changes)


def key_ranges(base: Scenario) -> dict[str, list[Any]]:
    """For each key that the mix changes, its lowest and highest number, or all of its names."""
    spans: dict[str, tuple[float, float]] = dict.fromkeys(_SIZE_KEYS, (2, _LARGEST))
    spans |= _POWERS_DBM | {"num_users": (1, _LARGEST)}
    spans["min_rate_bps"] = (0, -base.bandwidth_hz * float(np.log2(1 - _HIGHEST_LOAD)))
    return {key: list(span) for key, span in spans.items()} | {"channel": list(_CHANNELS)}


@dataclass(frozen=True)
class TrainingScenarios:
    """`base` alone, or if `mixed` the mix around it."""

    base: Scenario
    mixed: bool = False

    def sample(self, rng: np.random.Generator) -> Scenario:
        """The scenario of one group of episodes."""
        return vary_scenario(self.base, rng) if self.mixed else self.base

    def largest(self) -> Scenario:
        """A scenario with sizes as large as any that `sample` gives."""
        return largest_scenario(self.base) if self.mixed else self.base
