"""Trains the shipped tracking policy on training draws: `python -m scripts.shipping.tracking_policy`."""

from typing import Any

import numpy as np
import torch
from tqdm import tqdm

from agents.networks.acting import get_weights, one_thread
from agents.networks.structured import StructuredPPOPolicy
from agents.networks.tracking import TrackingActor
from agents.policies.policy import SHIPPED_TRACKING_POLICY, Policy
from agents.policies.record import TrainingRecord
from agents.rules.tracking import GRADIENT_FILE
from classical.tracking.proximal import read_settings
from farenv.env.tracking.layout import TrackingLayout, TrackingOptions
from farenv.model.loading import load_scenario
from farenv.model.scenario import Scenario
from scripts.shipping.backpropagation import EPISODES, ascend

UPDATES = 360
# Each key is drawn between its two ends on a log scale, for a share of the updates.
_MOTION: dict[str, list[Any]] = {
    "user_speed_m_per_s": [0.03, 3.0],
    "antenna_speed_m_per_s": [0.8, 10.0],
    "antenna_energy_j_per_m": [0.2, 10.0],
}
_SYSTEM: dict[str, list[Any]] = {
    "num_users": [2, 5],
    "num_relay_in_antennas": [4, 6],
    "num_relay_out_antennas": [4, 6],
    "num_bs_antennas": [4, 6],
    "min_rate_bps": [1e6, 2e7],
    "max_power_dbm": [1.0, 30.0],
}
_SHARES = ((_MOTION, 0.2), (_SYSTEM, 0.07))


def _varied(scenario: Scenario, rng: np.random.Generator) -> Scenario:
    changes: dict[str, Any] = {}
    for ranges, share in _SHARES:
        if rng.random() < share:
            for key, ends in ranges.items():
                value = float(np.exp(rng.uniform(*np.log(ends))))
                changes[key] = round(value) if key.startswith("num_") else value
    return scenario.replace(**changes)


def train_policy(updates: int = UPDATES) -> Policy:
    """`gradient`, improved through the model: mostly in `moving`, and else in scenarios around it."""
    scenario, options, rng = load_scenario("moving"), TrackingOptions(), np.random.default_rng(0)
    layout = TrackingLayout(scenario, options)
    with one_thread(), torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)
        model = StructuredPPOPolicy(*layout.spaces(), lambda _: 0.0, layout=layout, architecture="tracking")
        assert isinstance(model.network, TrackingActor)
        model.network.act_as(read_settings(GRADIENT_FILE))
        scenarios = [_varied(scenario, rng) for _ in range(updates)]
        for ee_mbit_per_j in (
            bar := tqdm(ascend(model.network, scenarios, rng), total=updates, mininterval=10)
        ):
            bar.set_postfix_str(f"{ee_mbit_per_j:.2f} Mbit/J", refresh=False)
    # The derivatives ignore how a power feeds back, and what they teach it fails at high power limits.
    model.network.act_as(read_settings(GRADIENT_FILE), powers_only=True)
    return Policy(
        algorithm="ppo",
        network="structured",
        scenario=scenario,
        options=options,
        weights=get_weights(model),
        record=TrainingRecord(
            cloned_from="gradient", model_episodes=updates * EPISODES, ranges=_MOTION | _SYSTEM
        ),
    )


def main() -> None:
    """Train the policy, and store it in the package."""
    train_policy().save(SHIPPED_TRACKING_POLICY)


if __name__ == "__main__":
    main()
