"""Named scenarios, scenario files, and `key=value` settings."""

import functools
import json
import logging
import os
import re
import tomllib
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, Protocol, TypeVar

from farenv.documents import (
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
from farenv.errors import InputError
from farenv.model.keys import VERSION_2_KEYS, VERSION_3_KEYS
from farenv.model.notices import keys_left_behind as keys_left_behind
from farenv.model.notices import warn_of_idle_keys as warn_of_idle_keys
from farenv.model.notices import warn_of_keys_left_behind as warn_of_keys_left_behind
from farenv.model.notices import warn_of_new_carrier
from farenv.model.scenario import Scenario, without_warnings
from farenv.model.traced_keys import apply_changes, warn_of_contradictions

_log = logging.getLogger(__name__)
Rest = ParamSpec("Rest")
Result = TypeVar("Result", covariant=True)
ScenarioLike = Scenario | Mapping[str, Any] | PathLike
NEWEST_VERSION = 3  # of the files that hold a scenario
_WITHOUT_RELAY = {
    "channel": "multipath",
    "user_rician_factor": 1,
    "reference_gain_db": -40,
    "path_loss_exponent": 2.8,
    "user_region_m": 0,
    "min_rate_bps": 0,
}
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
    "downlink": dict(
        _WITHOUT_RELAY, link="downlink", objective="sum-rate", max_power_dbm=30, user_noise_dbm=-80
    ),
    "uplink": dict(_WITHOUT_RELAY, link="uplink", objective="min-rate", max_power_dbm=20, bs_noise_dbm=-80),
}


def load_scenario(source: ScenarioLike = "default", /, **changes: Any) -> Scenario:
    """The scenario that a name, a file or a mapping stands for.

    Every public function that takes a scenario accepts the same sources.

    Args:
        source: A named scenario such as "crowded", a TOML file, a mapping of keys, or a Scenario.
        **changes: Scenario keys that replace those of `source`. A warning names any noise, region,
            spacing or gain that `source` holds as a plain number, and that so does not follow a
            new bandwidth or wavelength. For traced paths, the rules of `Scenario.replace` hold.
    """
    if isinstance(source, Scenario):
        scenario = source.replace(**changes) if changes else source
        warn_of_keys_left_behind(source, changes)
    elif isinstance(source, Mapping):
        scenario = Scenario(**apply_changes(canonical_mapping(source.items()), changes))
    elif not isinstance(source, str | os.PathLike):
        raise InputError(f"a scenario is a name, a file, a mapping or a Scenario, not {source!r}")
    elif isinstance(source, str) and source.lower() in SCENARIOS:
        scenario = Scenario(**apply_changes(SCENARIOS[source.lower()], changes))
    else:
        scenario = _load_file(source, changes)
    if scenario is not source:
        warn_of_idle_keys(scenario, changes)
        warn_of_contradictions(vars(scenario))
    warn_of_new_carrier(scenario)
    return scenario


def _load_file(path: PathLike, changes: Mapping[str, Any]) -> Scenario:
    if not Path(path).suffix and not Path(path).exists():
        raise InputError(f"{path!r} is neither a file nor a named scenario ({', '.join(SCENARIOS)})")
    with naming(path):
        values = _parse_toml(decode(read_bytes(path)))
        check_header(header("scenario") | values, "scenario", newest=NEWEST_VERSION)
        values = {key: value for key, value in values.items() if key not in header("scenario")}
        scenario = Scenario(**apply_changes(values, changes))
    if changes:
        with suppress(InputError):  # the file may be valid only with the changes
            warn_of_keys_left_behind(without_warnings(values), changes)
    if "channel" not in values:
        warn_of_idle_keys(scenario, [key for key in values if key not in changes])
    return scenario


class _AcceptsNames(Protocol[Rest, Result]):
    def __call__(self, scenario: ScenarioLike, *args: Rest.args, **kwargs: Rest.kwargs) -> Result: ...


def accepts_scenario_names(
    function: Callable[Concatenate[Scenario, Rest], Result],
) -> _AcceptsNames[Rest, Result]:
    """Let a function whose first argument is `scenario` take whatever `load_scenario` does."""

    @functools.wraps(function)
    def call(scenario: ScenarioLike, *args: Rest.args, **kwargs: Rest.kwargs) -> Result:
        return function(load_scenario(scenario), *args, **kwargs)

    return call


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
    """The least version of a file that holds `scenario`: the first that has all the keys that it sets."""
    keys = scenario.to_dict().keys()
    if keys & VERSION_3_KEYS:
        return 3
    return 2 if keys & VERSION_2_KEYS else 1


def save_scenario(path: PathLike, scenario: ScenarioLike, *, overwrite: bool = False) -> None:
    """Write every resolved value as TOML.

    Args:
        path: A .toml file. Any other ending gets TOML too, with a warning.
        scenario: What to write.
        overwrite: Whether an existing file may be replaced.
    """
    scenario = load_scenario(scenario)
    check_target(path, overwrite)
    values = header("scenario", scenario_version(scenario)) | scenario.to_dict()
    lines = (f"{key} = {json.dumps(value, ensure_ascii=False)}\n" for key, value in values.items())
    write_atomically(path, "".join(lines))
    if Path(path).suffix.lower() != ".toml":
        _log.warning("%s was written as TOML", path)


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
