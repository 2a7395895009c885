"""Measuring a policy, and the methods beside it, on a run's validation draws."""

from typing import Any

import numpy as np

from agents.policies.policy import Policy
from farenv.model.arrays import Array
from farenv.model.draws import Draws, sample_draws
from farenv.model.scenario import Scenario
from train.learning.baselines import is_ready, job_of, solved
from train.learning.criterion import MERIT, MERIT_ERROR, MIX_MERIT, Criterion, Figures, mean_figure
from train.learning.run_spec import RunSpec

SELECTION_FACTOR = 8  # the best checkpoint is chosen on this many times the held-out draws
MIXED_SCENARIOS = 32


class Validation:
    """The validation draws. The first of them are `held_out`: the baselines are solved on these.

    Attributes:
        baseline_jobs: The work behind each baseline.
        baselines: Each method's figures, or None while it is not solved.
    """

    def __init__(self, spec: RunSpec, jobs: int) -> None:
        self._spec, self._task, self._jobs = spec, spec.task, jobs
        config, self._criterion = spec.config, Criterion(spec.scenario)
        self.draws = spec.draws.first(
            "validation", config.draws * (1 if config.start_from else SELECTION_FACTOR)
        )
        self.held_out = self.draws[: config.draws]
        names = dict.fromkeys((config.benchmark, *self._task.baselines))
        self.baseline_jobs = {name: job_of(spec, name, self.held_out) for name in names}
        self.baselines: dict[str, Figures | None] = dict.fromkeys(names)
        self._start: Any = None
        self._mixed: list[tuple[Scenario, Draws]] = []
        rng = np.random.default_rng(config.eval_seed)
        if config.mix:
            for scenario in [spec.scenarios.sample(rng) for _ in range(MIXED_SCENARIOS)]:
                draws = sample_draws(scenario, config.draws, config.eval_seed, stream="validation")
                self._mixed.append((scenario, draws))

    def _held_out_figures(self, result: Any) -> Figures:
        judged = self._spec.scenario, self.held_out, result[: len(self.held_out)]
        figures = mean_figure(self._criterion.held_out, self._task.values(*judged))
        return figures | {f"held_out/{name}": value for name, value in self._task.figures(*judged).items()}

    def add_baselines(self, wait: bool) -> None:
        """Take up the baselines that are ready, or with `wait` solve all."""
        for name, job in self.baseline_jobs.items():
            if self.baselines[name] is None and (wait or is_ready(job)):
                figures = self.baselines[name] = self._held_out_figures(solved(job, self._jobs))
                if name == "gradient":  # the rule to beat stands beside the selection curve too
                    result = solved(job._replace(draws=self.draws), self._jobs)
                    values = self._task.values(job.scenario, self.draws, result)
                    figures |= mean_figure(self._criterion.selection, values)

    def measure(self, policy: Policy) -> tuple[Figures, Array]:
        """The policy's figures, and a picture of its result on the first draw."""
        scenario, start_from = self._spec.scenario, self._spec.config.start_from
        if start_from and self._start is None:
            self._start = solved(job_of(self._spec, start_from, self.draws), self._jobs)
        result = policy.solve(scenario, self.draws, self._start)
        values = self._task.values(scenario, self.draws, result)
        merits = self._criterion.merits(values)
        figures = self._held_out_figures(result) | mean_figure(self._criterion.selection, values)
        figures |= {MERIT: float(merits.mean()), MERIT_ERROR: float(merits.std() / np.sqrt(len(merits)))}
        if self._mixed:  # a geometric mean, so that the scenarios with a low EE count too
            means = [self._task.values(*each, policy.solve(*each)).mean() for each in self._mixed]
            figures[MIX_MERIT] = float(np.expm1(np.mean(np.log1p(means))))
        return figures, self._task.picture(scenario, self.draws[0], result[0])
