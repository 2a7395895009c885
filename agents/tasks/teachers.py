"""An optimiser's moves, recorded as episodes of the environment.

End points are many-valued, because antennas permute, so a teacher shows moves: at each step it
improves the design in play a little, and its advice heads for the result. A pupil may play instead
of the teacher, so that the advice covers the designs that the pupil really meets (DAgger).
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import chain
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed
from tqdm import tqdm

from agents.learning.cloning import Demonstrations, join_demonstrations
from agents.learning.models import Network
from agents.learning.training_env import TrainingRewards
from agents.playing import Act
from agents.tensor_files import read_tensors, write_tensors
from agents.rules.gradient import tuned_rule
from farenv.cache import cache_folder, code_digest, content_key
from farenv.env.episodes import Episodes
from farenv.env.options import EnvOptions
from farenv.errors import InputError
from farenv.model.arrays import Array
from farenv.model.draws import Draws
from farenv.model.estimates import estimate_draws, without_csi_errors
from farenv.model.scenario import Scenario

_EPISODES_A_TASK = {"sca": 4, "fast": 128, "gradient": 256}
FAST_ITERATIONS = 20
# An optimiser takes many evaluations a step; without strong noise it would show only solved states.
NOISE = {"sca": 0.5, "fast": 0.6, "gradient": 0.04}
PUPIL_NOISE = 0.1


class Request(NamedTuple):
    """Who advises, on which draws, and who plays (None: the teacher)."""

    teacher: str
    scenario: Scenario
    options: EnvOptions
    draws: Draws
    pupil: Network | None = None

    def pieces(self) -> list["Request"]:
        """The request in portions that are worth a worker's while."""
        size = _EPISODES_A_TASK[self.teacher]
        return [self._replace(draws=self.draws[at : at + size]) for at in range(0, len(self.draws), size)]


def _improver(name: str, scenario: Scenario, draw: Draws, x: Array) -> Callable[[Array], Array]:
    """From a design vector to the optimiser's next one."""
    if name == "fast":
        from classical.search.fast import Searcher

        return Searcher(scenario).stepper(draw, x, FAST_ITERATIONS)
    from classical.alternating.algorithm4 import sca_stepper

    return sca_stepper(scenario, draw)


def _teacher(name: str, episodes: Episodes) -> Act:
    """From the episodes' observations to moves. Like its pupil, the teacher knows only the estimate."""
    if name == "gradient":
        return tuned_rule(episodes.scenario, episodes.options)
    believed, estimates = (
        without_csi_errors(episodes.scenario),
        estimate_draws(episodes.scenario, episodes.draws),
    )
    improvers = [
        _improver(name, believed, *each) for each in zip(estimates, episodes.variables(), strict=True)
    ]

    def teach(_: Array) -> Array:
        xs = episodes.variables()
        better = np.stack([improve(x) for improve, x in zip(improvers, xs, strict=True)])
        return np.asarray((better - xs) / episodes.limits[2])

    return teach


def _record(request: Request) -> Demonstrations:
    name, scenario, options, draws, pupil = request
    episodes, rng = Episodes(scenario, options, len(draws)), draws.generator(0)
    seen = [episodes.begin(draws)]
    teach, scaled = _teacher(name, episodes), TrainingRewards(episodes)
    spare = episodes.layout.action_size - episodes.layout.num_variables
    act, noise = (None, NOISE[name]) if pupil is None else (pupil.actor(episodes.layout), PUPIL_NOISE)
    steps = []
    while episodes.steps_left:
        advice = np.pad(np.clip(teach(seen[-1]), -1, 1), ((0, 0), (0, spare)))
        # Noise shows how the teacher recovers, and shows a critic what other actions cost.
        jitter = noise * episodes.steps_left / options.horizon * rng.normal(size=advice.shape)
        actions = np.clip((advice if act is None else act(seen[-1])) + jitter, -1, 1)
        observations, rewards = episodes.step(actions)
        seen.append(observations)
        steps.append((advice, actions, scaled(rewards)))
    return Demonstrations(*(np.array(column, np.float32) for column in (seen, *zip(*steps, strict=True))))


def _cached(request: Request) -> Demonstrations:
    contents = request.draws.fingerprint(), request.pupil and request.pupil.fingerprint()
    key = content_key(request[:3], contents, code_digest("farenv", "classical", "agents"))
    path = cache_folder() / "demonstrations" / f"{key}.safetensors"
    with suppress(InputError):
        return Demonstrations(**read_tensors(path, "demonstrations")[1])
    made = _record(request)
    with suppress(OSError, InputError):  # a cache that cannot be written only costs time
        write_tensors(path, "demonstrations", {}, made._asdict())
    return made


def demonstrate(requests: Sequence[Request], jobs: int) -> list[Demonstrations]:
    """For each request, an episode on each of its draws, made on `jobs` cores and cached."""
    pieces = [request.pieces() for request in requests]
    count = sum(map(len, pieces))
    arriving = Parallel(min(jobs, count), return_as="generator")(map(delayed(_cached), chain(*pieces)))
    made = iter(list(tqdm(arriving, f"{requests[0].teacher} demonstrations", count, mininterval=1)))
    return [join_demonstrations([next(made) for _ in own]) for own in pieces]
