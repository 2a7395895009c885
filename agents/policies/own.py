"""A user's own agent as a method: an SB3 model, its zip file, or a function of one observation."""

import logging
import os
import pickle
import zipfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from agents.playing import Act
from agents.tasks.table import task_of, task_with_id
from agents.tasks.task import Task
from farenv.documents import check_header, naming, required
from farenv.errors import InputError
from farenv.model.arrays import Array
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.loading import ScenarioLike, load_scenario

EXPORT_NOTE = "farenv"  # the attribute of an exported model that names its environment; SB3 saves it as JSON
_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class OwnPolicy:
    """An agent with the methods of `Policy` that comparisons use; `as_policy` makes one."""

    act: Act
    options: Any
    made: str
    lengths: tuple[int, int] | None = None  # of an observation and an action, if the agent tells them
    algorithm: str = "agent"
    is_export: bool = False

    @property
    def task(self) -> Task:
        """The environment that the agent plays, with what goes with it."""
        return task_of(self.options)

    @property
    def tracks(self) -> bool:
        """Whether the agent follows moving users, and so returns tracks."""
        return self.task.tracks

    def describe(self) -> str:
        """What the agent is, and the environment that it plays."""
        env_id, keywords = self.task.environment(self.options)
        usual = asdict(self.task.options_class())
        changed = [f"{name}={value}" for name, value in keywords.items() if value != usual[name]]
        return f"{self.made}; plays {', '.join([env_id.removeprefix('farenv:'), *changed])}"

    def caveat(self, scenario: ScenarioLike) -> None:
        """Nothing is known of where the agent was trained."""

    def fingerprint(self) -> None:
        """Nothing vouches for the agent's moves, so its results are never taken from a store."""

    def check(self, scenario: ScenarioLike) -> None:
        """Raise InputError unless the agent's spaces are those of the environment in `scenario`."""
        scenario = load_scenario(scenario)
        layout = self.task.layout(scenario, self.options)
        wanted = layout.observation_size, layout.action_size
        if self.lengths not in (None, wanted):
            raise InputError(
                f"the model's observations and actions have lengths {self.lengths}, but the environment's "
                f"have {wanted} ({self.describe()}). Use the scenario that it was trained in, and name its "
                'options, as in agents.as_policy(model, combiner="mmse") or with env_id="FluidRelay-v1"'
            )

    def solve(self, scenario: ScenarioLike, draws: Draws, start: Designs | None = None, **how: Any) -> Any:
        """Designs or tracks; the arguments are those of calling a `Policy`."""
        scenario = load_scenario(scenario)
        self.check(scenario)
        if self.tracks:  # an export plays as its policy does; any other agent's moves stay its own
            how.setdefault("safeguard", self.is_export)
        return self.task.play(scenario, draws, self.options, self.act, start, **how)

    __call__ = solve


def _open_zip(path: str | os.PathLike[str]) -> tuple[Any, Mapping[str, Any]]:
    """The SB3 policy in a zip of any algorithm, and the model's attributes."""
    from stable_baselines3.common.save_util import load_from_zip_file

    with naming(path):
        try:
            with open(path, "rb") as file:  # noqa: PTH123 (given a name, SB3 would try other endings too)
                data, weights, _ = load_from_zip_file(file, device="cpu")
            if data is None:
                raise KeyError("data")
            settings = data["policy_kwargs"] | ({"use_sde": True} if data.get("use_sde") else {})
            policy = data["policy_class"](
                data["observation_space"], data["action_space"], lambda _: 0.0, **settings
            )
            policy.load_state_dict(weights["policy"])
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}") from None
        except (
            ValueError,
            KeyError,
            RuntimeError,
            ImportError,
            EOFError,
            zipfile.BadZipFile,
            pickle.PickleError,
        ) as error:
            raise InputError(f"not a stable-baselines3 model that can be opened here ({error})") from None
    return policy, data


def _stated_environment(attributes: Mapping[str, Any]) -> tuple[str | None, dict[str, Any]]:
    """The id and options that an exported model stores, or that a live model's environment has."""
    if (note := attributes.get(EXPORT_NOTE)) is not None:
        check_header(note, "export")
        return required(note, "id"), dict(required(note, "options"))
    if (env := attributes.get("env")) is not None:
        with suppress(AttributeError, InputError):  # it is not one of this package's
            [options] = env.get_attr("options", 0)
            return task_of(options).environment(options)
    return None, {}


def _model_actor(policy: Any, normaliser: Any) -> Act:
    from agents.networks.acting import Actor

    act = Actor(policy)
    return act if normaliser is None else lambda observations: act(normaliser.normalize_obs(observations))


def _lengths(policy: Any) -> tuple[int, int]:
    shapes = policy.observation_space.shape, policy.action_space.shape
    if not all(shape and len(shape) == 1 for shape in shapes):
        raise InputError("the model was not trained on this environment: its spaces are not vectors")
    return shapes[0][0], shapes[1][0]


def _making(attributes: Mapping[str, Any]) -> str:
    """How the model with these attributes was made, in one line."""
    stages = [attributes[EXPORT_NOTE].get("made")] if attributes.get(EXPORT_NOTE) else []
    if attributes.get("num_timesteps"):
        stages.append("trained by its user")
    return ", then ".join(filter(None, stages)) or "an untrained SB3 model"


def _one_by_one(function: Callable[[Array], Any]) -> Act:
    def act(observations: Array) -> Any:
        actions = [function(observation) for observation in observations]
        # SB3's `predict` returns the action and a state.
        return [each[0] if isinstance(each, tuple) and np.ndim(each[0]) else each for each in actions]

    return act


def as_policy(agent: Any, env_id: str | None = None, **options: Any) -> OwnPolicy:
    """Make a method of an agent that was trained elsewhere. It plays deterministically.

    Args:
        agent: An SB3 model, the path of its zip file, or a function from one observation to one action.
            **Opening a zip unpickles, which can run any code.** A model's `VecNormalize` is applied, but
            a zip holds none. A function gets the observations of many episodes in turn, so it must keep
            no state.
        env_id: The environment that it plays. By default it is the one that an export stores or that a
            model holds, and else "FluidRelay-v0".
        **options: That environment's options, beyond those stored or held.

    Returns:
        An object that `train.compare` takes as a method, and that is called like a `Policy`.
    """
    if isinstance(agent, str | os.PathLike):
        policy, attributes = _open_zip(agent)
        act, lengths, made = _model_actor(policy, None), _lengths(policy), _making(attributes)
    elif hasattr(getattr(agent, "policy", None), "predict"):
        attributes = vars(agent)
        act = _model_actor(agent.policy, agent.get_vec_normalize_env())
        lengths, made = _lengths(agent.policy), _making(attributes)
    elif callable(function := getattr(agent, "predict", agent)):
        act, lengths, made, attributes = _one_by_one(function), None, "a function of the observation", {}
    else:
        raise InputError(f"an agent is an SB3 model, its zip file or a function, not {type(agent).__name__}")
    stated_id, stated = _stated_environment(attributes)
    if env_id is None:
        env_id, options = stated_id, stated | options
    task = task_with_id(env_id or "FluidRelay-v0")
    chosen = task.options_class.named({**task.implied, **options})
    if env_id is not None and task_of(chosen) is not task:
        _log.warning("version=%s turns %s into %s", chosen.version, task.env_id, task_of(chosen).env_id)
    return OwnPolicy(act=act, options=chosen, made=made, lengths=lengths, is_export=EXPORT_NOTE in attributes)
