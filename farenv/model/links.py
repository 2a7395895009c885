"""The links between the users and the BS, and what differs between them."""

from dataclasses import dataclass

_RELAY_KEYS = (
    "num_relay_in_antennas",
    "num_relay_out_antennas",
    "relay_noise_dbm",
    "bs_rician_factor",
    "wall_length_m",
    "wall_width_m",
    "wall_height_m",
    "wall_distance_m",
    "relay_power_dbm",
    "relative_permittivity",
    "conductivity_s_per_m",
    "ris_transmission",
    "ris_element_power_dbm",
    "af_antenna_power_dbm",
    "af_max_power_dbm",
    "num_bs_paths",
)


@dataclass(frozen=True)
class LinkKind:
    """One value of the scenario key `link`.

    A link without a relay is the users' hop alone, with the BS in the place of FAR-U. A downlink is
    solved as its dual uplink, whose users share one power limit.

    Attributes:
        name: The key's value.
        has_relay: Whether the signal passes the relay in the wall.
        is_downlink: Whether the BS transmits.
        idle_keys: The scenario keys that have no meaning on this link.
    """

    name: str
    has_relay: bool
    is_downlink: bool
    idle_keys: tuple[str, ...]

    @property
    def beamformer_field(self) -> str:
        """The field of `Designs` that holds the BS's beamformers."""
        return "precoders" if self.is_downlink else "combiners"


LINKS = {
    link.name: link
    for link in (
        LinkKind("relay", has_relay=True, is_downlink=False, idle_keys=("wall_loss_db", "user_noise_dbm")),
        LinkKind("uplink", has_relay=False, is_downlink=False, idle_keys=(*_RELAY_KEYS, "user_noise_dbm")),
        LinkKind("downlink", has_relay=False, is_downlink=True, idle_keys=(*_RELAY_KEYS, "bs_noise_dbm")),
    )
}
