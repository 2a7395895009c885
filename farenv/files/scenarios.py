"""Named scenarios, scenario files, and `key=value` settings."""

import json
import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from farenv.errors import InputError
from farenv.files.documents import (
    PathLike,
    canonical_mapping,
    check_header,
    check_target,
    decode,
    header,
    naming,
    read_bytes,
    write_atomically,
)
from farenv.model.keys import VERSION_2_KEYS, override
from farenv.model.scenario import Scenario

ScenarioLike = Scenario | Mapping[str, Any] | PathLike
SCENARIOS: dict[str, dict[str, Any]] = {
    "default": {},
    "crowded": {"num_users": 8},
    "high-power": {"max_power_dbm": 40},
    "tight-rate": {"num_users": 6, "min_rate_bps": 13e6},
    "thermal-bs": {"bs_noise_dbm": "-174 dBm/Hz"},
    "quiet-bs": {"bs_noise_dbm": -174},
    "paper-literal": {"relay_noise_dbm": "-90 dBm/Hz"},
    "multipath": {"channel": "multipath"},
    "moving": {"channel": "multipath", "user_rician_factor": 1, "user_speed_m_per_s": 0.3},
}


def load_scenario(source: ScenarioLike = "default", /, **changes: Any) -> Scenario:
    """The scenario that a name, a TOML file or a mapping stands for, with `changes` applied."""
    if isinstance(source, Scenario):
        return source.replace(**changes) if changes else source
    if isinstance(source, Mapping):
        return Scenario(**override(canonical_mapping(source.items()), changes))
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a scenario is a name, a file, a mapping or a Scenario, not {source!r}")
    if isinstance(source, str) and source.lower() in SCENARIOS:
        return Scenario(**override(SCENARIOS[source.lower()], changes))
    if not Path(source).suffix and not Path(source).exists():
        raise InputError(f"{source!r} is neither a file nor a named scenario ({', '.join(SCENARIOS)})")
    with naming(source):
        values = _parse_toml(decode(read_bytes(source)))
        check_header(header("scenario") | values, "scenario", newest=2)
        return Scenario(**override({k: v for k, v in values.items() if k not in header("scenario")}, changes))


def _parse_toml(text: str) -> dict[str, Any]:
    try:
        return canonical_mapping(tomllib.loads(text).items())
    except RecursionError:
        raise InputError("not valid TOML: it is nested too deeply") from None
    except InputError:
        raise
    except ValueError as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1 if place else -1].strip()[:80]
        raise InputError(
            f'not valid TOML at {line!r}: {error}. A value with a unit needs quotes, as in "10 MHz"'
        ) from None


def scenario_version(scenario: Scenario) -> int:
    """The least version of a file that holds `scenario`: 2 if it sets a key that version 1 lacks."""
    return 2 if scenario.to_dict().keys() & VERSION_2_KEYS else 1


def save_scenario(path: PathLike, scenario: Scenario, *, overwrite: bool = False) -> None:
    """Write every resolved value as TOML."""
    check_target(path, overwrite)
    values = header("scenario", scenario_version(scenario)) | scenario.to_dict()
    write_atomically(path, "".join(f"{key} = {json.dumps(value)}\n" for key, value in values.items()))


def split_values(text: str) -> list[Any]:
    """The comma-separated items of `text`; an item in brackets is a list."""
    items: list[Any] = []
    for item in re.split(r",(?![^\[]*\])", text):
        bare = item.strip().strip("\"'")
        is_list = bare.startswith("[") and bare.endswith("]") and "[" not in bare[1:]
        items.append(split_values(bare[1:-1]) if is_list else bare)
    return items


def split_setting(setting: str) -> tuple[str, str]:
    """The two sides of `key=value`."""
    key, equals, value = setting.partition("=")
    if not (equals and key.strip() and value.strip()):
        raise InputError(f"expected key=value, not {setting!r}")
    return key, value.strip()


def parse_settings(settings: Iterable[str]) -> dict[str, Any]:
    """Scenario changes from `key=value` texts. A list needs brackets: `user_center_m=[5,90]`."""
    pairs = []
    for key, value in map(split_setting, settings):
        items = split_values(value)
        if len(items) > 1:
            raise InputError(
                f"{key}: {value!r} is ambiguous; write a list in brackets, and a decimal with a point"
            )
        pairs.append((key, items[0]))
    return canonical_mapping(pairs)
