"""Rewards for training, on a scale on which all scenarios look alike."""

from collections.abc import Callable

import numpy as np

from farenv.env.episodes import Episodes
from farenv.env.tracking.episodes import TrackingEpisodes
from farenv.model.arrays import Array
from farenv.model.scoring import score

INFEASIBLE_COST = 1.0
_RELATIVE_SCALE = 6.0  # brings the usual doubling of EE to a return of about 3
_SCALE_PER_DB = 0.3
_OWN_COMBINERS_SHARE = 0.4


class ScoreScaler:
    """Scales the rewards of standing users' episodes that have just begun.

    In `FluidRelay-v0` the unit is nat/s/Hz for each stream. In `FluidRelay-v1`, whose scenarios span many
    decades, a reward is the change in asinh(score / first value): a logarithm for either sign. Under
    `power` the score is a logarithm already, the saving in dB.

    Learned combiners make the score so noisy that it would drown what the antennas' moves earn. Their own
    score therefore counts for two fifths, and the rest is the score that MMSE combiners would have.
    """

    def __init__(self, episodes: Episodes) -> None:
        self._episodes, self._score = episodes, episodes.scores()
        self._learns_combiners = episodes.options.combiner == "learned"
        self._first_value = np.maximum(episodes.info()["value"], 1e-100)
        if self._learns_combiners:
            self._first_value = np.maximum(self._first_value, episodes.mmse_scores())
        self._reached = self._progress()

    def _progress(self) -> Array:
        own = self._scaled(self._score)
        if not self._learns_combiners:
            return own
        ideal = self._scaled(self._episodes.mmse_scores())
        return np.asarray(ideal + _OWN_COMBINERS_SHARE * (own - ideal))

    def _scaled(self, score: Array) -> Array:
        scenario = self._episodes.scenario
        if self._episodes.options.version == 0:
            return np.asarray(score / (scenario.mbit_per_j_per_nat * scenario.streams))
        if not scenario.goal.higher_is_better:
            return _SCALE_PER_DB * score
        return np.asarray(_RELATIVE_SCALE * np.arcsinh(score / self._first_value))

    def __call__(self, score_gains: Array) -> Array:
        """A step's scaled rewards; the last one also pays for a result that misses the minimum rates."""
        self._score = self._score + score_gains
        before, self._reached = self._reached, self._progress()
        rewards: Array = self._reached - before
        if self._episodes.steps_left == 0:
            rewards -= INFEASIBLE_COST * ~self._result_is_feasible()
        return rewards

    def _result_is_feasible(self) -> Array:
        episodes = self._episodes
        if episodes.scenario.has_csi_errors:  # the result is chosen on the estimate
            return score(episodes.scenario, episodes.draws, episodes.designs(best=True)).feasible
        return episodes.ever_feasible()


def block_scaler(episodes: TrackingEpisodes) -> Callable[[Array], Array]:
    """Scales the rewards of moving users' episodes to nat/s/Hz for each stream in one block."""
    scenario = episodes.scenario
    scale = scenario.num_blocks / (scenario.mbit_per_j_per_nat * scenario.streams)
    return lambda rewards_mbit_per_j: rewards_mbit_per_j * scale
