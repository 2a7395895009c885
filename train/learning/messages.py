"""What a run says of itself: what it is about to learn, and that it has learned nothing."""

from collections.abc import Sequence

from farenv.model.parts import ORIGIN_FIELDS, design_parts
from train.learning.criterion import Criterion, Figures, merit
from train.learning.run_spec import RunSpec

_LEAST_GAIN = 0.01  # over the first checkpoint; any less is what choosing the best of many gives by chance
_PART_NAMES = {
    **dict.fromkeys(ORIGIN_FIELDS, "the reference points"),
    "user_antennas_m": "the users' antennas",
    "relay_in_antennas_m": "the FAR-U antennas",
    "relay_out_antennas_m": "the FAR-B antennas",
    "bs_antennas_m": "the BS antennas",
    "power_w": "the powers",
}


def _listed(names: Sequence[str]) -> str:
    *others, last = dict.fromkeys(names)
    return f"{', '.join(others)} and {last}" if others else last


def opening_lines(spec: RunSpec) -> str:
    """Which environment the run plays, to what end, and which parts of a design its agent sets."""
    config, scenario = spec.config, spec.scenario
    movable = [part.name for part in design_parts(scenario) if any(part.box_m)]
    if spec.task.tracks:
        movable = [name for name in movable if name not in ORIGIN_FIELDS]
    learned = [_PART_NAMES[name] for name in (*movable, "power_w") if name not in config.held]
    remarks = []
    if held := [_PART_NAMES[name] for name in (*movable, "power_w") if name in config.held]:
        remarks.append(f"Held fixed: {_listed(held)}.")
    if spec.task.tracks or config.combiner == "mmse" or scenario.has_csi_errors:
        remarks.append("The beamformers are not learned: the environment computes them by MMSE.")
    elif config.combiner == "whitened" and config.policy == "structured":
        remarks.append("The beamformers are not learned: this network leaves them at MMSE.")
    else:
        learned.append("the beamformers")
    link = "link through the relay" if scenario.has_relay else scenario.link
    aim = "maximise" if scenario.goal.higher_is_better else "minimise"
    return (
        f"{config.algorithm.upper()} plays {spec.task.env_id} for {config.steps:,} steps, "
        f"to {aim} the {Criterion(scenario).label} of the {link}.\n"
        f"It learns to set {_listed(learned or ['nothing'])}. {' '.join(remarks)}"
    ).rstrip()


def lack_of_progress(spec: RunSpec, curve: Sequence[Figures]) -> str | None:
    """If no checkpoint is clearly better than the first, a sentence that says so, with what to try."""
    config, criterion, first, best = spec.config, Criterion(spec.scenario), curve[0], max(curve, key=merit)
    if merit(best) > (1 + _LEAST_GAIN) * merit(first):
        return None
    before, after = (criterion.text(row.get(criterion.selection)) for row in (first, best))
    if config.warm_start:
        return (
            f"seed {config.seed} ended no better than its copy of {config.warm_start}: on the validation "
            f"draws that had {before}, and the best checkpoint has {after}. "
            "Try more --steps, or train without --warm-start"
        )
    remedies = ["more --steps", "another --seed"]
    if curve[-1]["rollbacks"]:
        remedies.insert(0, f"a --learning-rate below {config.learning_rate:g}")
    if config.policy == "mlp" or config.observation != "guided":
        remedies.append("the structured policy with --observation guided")
    if config.start_from:
        remedies.append(f"a weaker start than {config.start_from}")
    return (
        f"seed {config.seed} ended no better than an untrained policy: on the validation draws that has "
        f"{before}, and the best checkpoint {after}. Try {', or '.join(remedies)}"
    )
