"""What the figure set solves: the points, draws and methods of each of its parts."""

from dataclasses import dataclass, replace
from typing import Any

from farenv.model.loading import SCENARIOS
from farenv.model.parts import ANTENNA_FIELDS, ORIGIN_FIELDS
from farenv.model.relays import RELAYS
from farenv.model.scenario import Scenario
from train.methods import Method, Settings, built_in, find_methods
from train.paper.experiments import CONVERGENCE_CASES, EXPERIMENTS, PARTS, RECTANGLE_M, VARIABLE_GROUPS, Part
from train.studies.plans import Plan, plan_point

PAPER_ROUNDS = 2000  # `paper` converges in a few hundred


@dataclass(frozen=True, kw_only=True)
class Scope:
    """How much of the study to run.

    Attributes:
        base: The scenario that each figure varies.
        methods: The user's methods for the FAR; the first is judged beside the paper's algorithm.
        settings: The seed and the effort.
        draws: At each point of a sweep, and for the headline gains under both optimisers.
        paper_draws: For the paper's algorithm in sweeps and in the convergence figure; 0 for no sweeps.
        quick: Few points and one round, for a look at the layout.
    """

    base: Scenario
    methods: list[Method]
    settings: Settings
    draws: int
    paper_draws: int
    quick: bool

    def _algorithm4(self, variant: str, **limits: Any) -> Method:
        limits = {"max_rounds": 1, "sweeps": 1} if self.quick else limits
        return built_in(variant, self.settings, **limits)

    def _methods(self, by_paper: bool, baselines: bool) -> list[Method]:
        """The FAR's methods, and the baselines with the matching care."""
        relays = RELAYS[1:] if baselines else ()
        if not by_paper:
            return self.methods + (find_methods(relays, self.settings) if relays else [])
        return [
            self._algorithm4("paper", max_rounds=PAPER_ROUNDS),
            *(built_in(name, Settings(), restarts=False) for name in relays),
        ]

    def _convergence_methods(self) -> list[Method]:
        own = [
            *self._methods(by_paper=True, baselines=False),
            self._algorithm4("sca", max_rounds=10, sweeps=2),
        ]
        return own + [method for method in self.methods[:1] if method.name not in ("paper", "sca")]

    def _ablation_methods(self) -> list[Method]:
        everything = {*ORIGIN_FIELDS, *ANTENNA_FIELDS, "power_w"}
        held = {"everything": set(), "nothing": everything}
        for group, names in VARIABLE_GROUPS.items():
            held |= {f"only {group}": everything - set(names), f"without {group}": set(names)}
        return [
            replace(built_in("fast", self.settings, held=sorted(fields)), name=name)
            for name, fields in held.items()
        ]

    def _plans(self, part: Part) -> list[Plan]:
        scenario, count = self.base.replace(**SCENARIOS[part.reading]), self.draws
        cases: list[dict[str, Any]] = [{}]
        if part.figure == "headline":
            methods = self._methods(part.by_paper, baselines=True)
        elif part.figure == "ablation":
            methods = self._ablation_methods()
        elif part.figure == "convergence":
            methods, cases, count = self._convergence_methods(), CONVERGENCE_CASES, max(self.paper_draws, 1)
        else:
            experiment = EXPERIMENTS[part.figure]
            if experiment.rectangle and scenario.user_rectangle_m is None:
                scenario = scenario.replace(user_rectangle_m=RECTANGLE_M)
            values = experiment.paper_values if part.by_paper else experiment.values
            if self.quick:
                values = experiment.quick
            if part.by_paper:
                count = self.paper_draws
            cases = [{experiment.key: value, **curve} for curve in experiment.curves for value in values]
            methods = self._methods(part.by_paper, experiment.baselines)
        plans = [plan_point(scenario, case, count, self.settings.seed, methods) for case in cases]
        return [plan._replace(times_alone=False) for plan in plans]

    def plans(self) -> dict[Part, list[Plan]]:
        """The points of each part."""
        return {part: self._plans(part) for part in PARTS if self.paper_draws or not part.by_paper}
