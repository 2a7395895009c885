"""The link and the channel of a scenario in a few sentences, for a report."""

from collections.abc import Sequence

from farenv.model.keys import PATH_KEYS
from farenv.model.scenario import Scenario

_LINKS = {
    "relay": "Users send to a base station (BS) through a fluid antenna relay (FAR) in a wall.",
    "uplink": "Users send straight to a base station (BS), with no relay.",
    "downlink": "A base station (BS) sends straight to its users, with no relay.",
}


def _channel_text(scenario: Scenario) -> str:
    if not scenario.has_paths:
        return (
            "The channel is the paper's: a line of sight whose phases follow the antennas' positions, "
            "and a scattered part that stays the same wherever they move."
        )
    if scenario.has_absolute_gains:
        return (
            "The channel is a sum of traced or measured paths, whose phases follow the antennas' positions."
        )
    return (
        f"The channel is a line of sight and scattered paths with the law {scenario.scattering}, "
        "and the phase of every path follows the antennas' positions."
    )


def system_text(scenario: Scenario, varied: Sequence[str] = ()) -> str:
    """What the system is; where `varied` keys change that, at the first point."""
    sentences = [_LINKS[scenario.link], _channel_text(scenario), "It is flat over the band."]
    if scenario.has_motion:
        sentences.append("The users walk, so the channel changes from block to block.")
    if {"link", "user_speed_m_per_s", *PATH_KEYS} & set(varied):
        sentences.insert(0, "At the first point of the sweep:")
    return " ".join(sentences)
