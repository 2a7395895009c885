"""What sits in the wall: the fluid antenna relay, or one of the baselines of docs/baselines.md."""

from dataclasses import dataclass

from farenv.errors import InputError, unknown
from farenv.model.scenario import Scenario
from farenv.units import dbm_to_w

FAR = "far"
RELAYS = (FAR, "sris", "sris-passive", "afr", "afr-amplifying")


@dataclass(frozen=True)
class Relay:
    """A relay's noise and cost. Every baseline has Θ = diag(relay_gains)."""

    noise_w: float
    circuit_power_w: float  # the BS's included
    amplitude: float = 1.0  # largest |gain| of a relay that does not amplify
    max_transmit_power_w: float = 0.0  # positive only if it amplifies, and then pays for that


def describe_relay(scenario: Scenario, name: str) -> Relay:
    """The relay called `name` in this scenario."""
    if name not in RELAYS:
        raise unknown("relay", name, RELAYS)
    if name == FAR:
        return Relay(scenario.relay_noise_w if scenario.has_relay else 0.0, scenario.circuit_power_w)
    if not scenario.has_relay:
        raise InputError(f'{name!r} sits in the wall, so it needs link = "relay"')
    elements = scenario.num_relay_in_antennas + scenario.num_relay_out_antennas
    bs_w = dbm_to_w(scenario.bs_power_dbm)
    if name.startswith("sris"):
        return Relay(
            noise_w=0.0 if name == "sris-passive" else scenario.relay_noise_w,
            circuit_power_w=bs_w + elements * dbm_to_w(scenario.ris_element_power_dbm),
            amplitude=scenario.ris_transmission,
        )
    return Relay(
        noise_w=scenario.relay_noise_w,
        circuit_power_w=bs_w + elements * dbm_to_w(scenario.af_antenna_power_dbm),
        max_transmit_power_w=dbm_to_w(scenario.af_max_power_dbm) if name != "afr" else 0.0,
    )
