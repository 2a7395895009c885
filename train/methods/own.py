"""Methods from a user's own work: optimisers, agents, runs, and files of designs."""

import inspect
import logging
import zipfile
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import agents
from farenv.cache import content_key
from farenv.errors import InputError
from farenv.files.solutions import load_solution
from farenv.identity import callable_key
from farenv.model.draws import MAX_DRAWS
from farenv.model.scenario import Scenario
from farenv.plugins import call_beside, import_object
from train.methods.built_ins import policy_method
from train.methods.method import Method
from train.methods.settings import Settings, options_text

_log = logging.getLogger(__name__)


def _takes(signature: inspect.Signature, count: int) -> bool:
    try:
        signature.bind(*range(count))
    except TypeError:
        return False
    return True


def _optimiser(name: str, solver: Any, settings: Settings) -> Method:
    parameters, version = inspect.signature(solver).parameters, getattr(solver, "version", None)
    if settings.held and "held" not in parameters:
        raise InputError(
            f"{name!r} cannot hold antennas fixed: give it a parameter `held`, "
            "the names of the design fields that must keep their starting values"
        )
    options = settings.options(["held"])
    identity = None if version is None else callable_key((solver, version))
    if version is not None and identity is None:
        _log.warning("%s holds an object that cannot be compared, so its results are never reused", name)
    return Method(
        name,
        partial(solver, **options),
        identity and content_key(identity, options),
        what="a function of your own",
        knows="the channel of each draw",
        settings=("held",),
        takes_start="start" in parameters,
        is_users_code=True,
        description=options_text(options),
    )


def _agent(name: str, agent: Any, settings: Settings) -> Method:
    """Where users move, an agent plays the tracking environment, unless its spaces show that it cannot."""
    standing = policy_method(name, agents.as_policy(agent), settings)

    def for_moving_users(scenario: Scenario) -> Method:
        policy = agents.as_policy(agent, "FluidRelayTracking-v0")
        try:
            policy.check(scenario)
        except InputError:
            return standing.tracking(scenario)
        return policy_method(name, policy, settings)

    return replace(standing, for_moving_users=for_moving_users)


def object_method(thing: Any, settings: Settings, name: str = "") -> Method:
    """The method of a policy, an SB3 model, a function of (scenario, draws), or one of an observation."""
    if hasattr(thing, "fingerprint") and hasattr(thing, "check"):
        return policy_method(name or getattr(thing, "algorithm", "policy"), thing, settings)
    name = name or getattr(thing, "__name__", type(thing).__name__)
    if hasattr(thing, "predict"):
        return _agent(name, thing, settings)
    if callable(thing):
        signature = inspect.signature(thing)
        first = [*signature.parameters, ""][0]
        # `act(observation, deterministic=True)` takes two arguments too, but needs only one.
        if _takes(signature, 2) and (not _takes(signature, 1) or first in ("args", "scenario")):
            return _optimiser(name, thing, settings)
        if _takes(signature, 1):
            return _agent(name, thing, settings)
    raise InputError(f"{name!r} is not a function of (scenario, draws), nor of an observation, nor a model")


def code_method(name: str, settings: Settings) -> Method:
    """The method `FILE.py:NAME` or `MODULE:NAME`."""
    neighbours, thing = import_object(name)
    method = object_method(thing, settings, name.rpartition(":")[2])
    return replace(method, solver=partial(call_beside, neighbours, method.solver))


def _is_sb3_zip(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return "policy.pth" in archive.namelist()
    except (zipfile.BadZipFile, OSError):
        return path.suffix.lower() == ".zip"  # damaged: its loader says so


def _is_policy_file(path: Path) -> bool:
    with path.open("rb") as file:
        # A safetensors file opens with its header's length in 8 bytes, and then that JSON header.
        return path.suffix.lower() == ".safetensors" or file.read(9)[4:] == b"\0\0\0\0{"


def file_method(name: str, settings: Settings) -> Method:
    """The method of a run folder, a policy file, an SB3 zip, or a file of designs or tracks."""
    path = Path(name)
    if path.is_dir() or _is_policy_file(path):
        policy = agents.load_policy(path)
        return replace(policy_method(name, policy, settings), trained_in=policy.scenario)
    if _is_sb3_zip(path):
        _log.warning("%s is opened by unpickling, which can run any code; use only zips that you trust", name)
        return _agent(name, path, settings)
    if path.suffix == ".py":
        raise InputError(f"name the function too, as in {name}:solve")
    return Method(
        name,
        partial(load_solution, path),
        what="designs or tracks from a file",
        knows="whatever their maker knew",
        batch_size=MAX_DRAWS,
        in_workers=False,
        is_file=True,
        description="read from the file and scored again; its time is what the file states",
    )
