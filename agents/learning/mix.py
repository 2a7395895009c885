"""The scenarios that one policy for any size trains on."""

import numpy as np

from farenv.model.scenario import Scenario

_LARGEST = {"num_users": 8, "num_relay_in_antennas": 5, "num_relay_out_antennas": 5, "num_bs_antennas": 5}


def largest_scenario(base: Scenario) -> Scenario:
    """A scenario as large as any in the mix."""
    return base.replace(**{key: max(size, getattr(base, key)) for key, size in _LARGEST.items()})


def vary_scenario(base: Scenario, rng: np.random.Generator) -> Scenario:
    """`base` itself one time in four; otherwise with other sizes, power limit, floor and noise."""
    if rng.random() < 1 / 4:
        return base
    sizes = list(base.sizes)
    sizes[0] = int(rng.choice([1, 2, 3, 4, 4, 5, 6, 6, 6, 7, 8, 8, 8]))
    if rng.random() < 0.25:
        sizes[1:] = rng.integers(2, 6, size=3).tolist()
    changes: dict[str, float] = dict(zip(_LARGEST, sizes, strict=True))
    if rng.random() < 0.35:
        changes["max_power_dbm"] = rng.uniform(-5, 45)
    if rng.random() < 0.1:
        changes["bs_noise_dbm"] = rng.uniform(-180, -95)
    if rng.random() < (0.6 if sizes[0] > min(sizes) else 0.3):
        # Floors can be met only while Σ γ/(1+γ) stays below the number of streams.
        share = (
            rng.choice([rng.uniform(0, 0.8), rng.uniform(0.8, 0.92)], p=[0.35, 0.65]) * min(sizes) / sizes[0]
        )
        changes["min_rate_bps"] = -base.bandwidth_hz * np.log2(1 - share)
    return base.replace(**changes)
