"""The methods that have a name. To add one, add its entry here and remake docs/methods.md."""

from dataclasses import replace
from functools import partial

from train.catalogue.declaration import QUICK, Declaration

_SEARCH = ("seed", "effort", "held")
_EPISODES = ("seed", "steps", "rollouts", "held")
_in_the_papers_case = partial(Declaration, links=("relay",), objectives=("ee",))
_algorithm4 = partial(
    _in_the_papers_case,
    "classical.run_algorithm4",
    settings=("max_rounds", "held"),
    check="classical.alternating.algorithm4.check_size",
    batch_size=1,
    warm_up={"max_rounds": 1, "sweeps": 1},
    is_default=True,
)
_tracker = partial(_in_the_papers_case, settings=("held",), batch_size=QUICK, is_default=True)
_FAST = Declaration(
    "classical.solve_fast",
    "gradient-based local search with many restarts; the best optimiser here",
    settings=_SEARCH,
    options={"jobs": 1},
    is_default=True,
    look=("blue", "o", "-"),
)


def _fast_at(effort: str, look: tuple[str, str, str]) -> Declaration:
    what, options = f"fast with {effort} effort", {"jobs": 1, "effort": effort}
    return replace(_FAST, what=what, settings=("seed", "held"), options=options, is_default=False, look=look)


def _other_relay(relay: str, what: str, look: tuple[str, str, str]) -> Declaration:
    return _in_the_papers_case(
        "classical.solve_baseline",
        f"{what}, with fixed antennas, in place of the FAR; searched as by fast",
        settings=_SEARCH,
        options={"relay": relay, "jobs": 1},
        takes_start=False,
        look=look,
    )


STANDING = {
    "fixed": Declaration(
        "classical.solve_fixed",
        "fixed half-wavelength arrays at full power",
        "the channel, for its beamformers only",
        needs_kernel=False,
        takes_start=False,
        batch_size=QUICK,
        is_default=True,
        look=("black", "+", ":"),
    ),
    "fpa": Declaration(
        "classical.solve_fpa",
        "fixed-position antennas: the arrays of fixed, with optimised powers",
        needs_kernel=False,
        takes_start=False,
        batch_size=QUICK,
        is_default=True,
        look=("black", "d", "--"),
    ),
    "random": Declaration(
        "classical.solve_random",
        "the best of some random layouts, at full power unless power is the objective",
        settings=("seed", "steps", "held"),
        needs_kernel=False,
        takes_start=False,
        batch_size=QUICK,
        is_default=True,
        look=("grey", "x", ":"),
    ),
    "static": Declaration(
        "classical.solve_static",
        "one layout for all draws, with the powers optimised for each",
        "training draws for its layout, and each draw's channel for the rest",
        ("seed", "training", "held"),
        batch_size=QUICK,
        look=("black", "<", "--"),
    ),
    "selection": Declaration(
        "classical.solve_selection",
        "port selection: each antenna takes the best port of a fixed grid",
        settings=("seed", "port_spacing", "held"),
        needs_kernel=False,
        look=("brown", "p", "--"),
    ),
    "pso": Declaration(
        "classical.solve_pso",
        "particle swarm optimisation",
        settings=_SEARCH,
        needs_kernel=False,
        look=("sky", "X", "-"),
    ),
    "adam": Declaration(
        "classical.solve_adam",
        "Adam from many starts, with gradients by automatic differentiation",
        settings=_SEARCH,
        needs_kernel=False,
        batch_size=32,
        stands_in_for="fast",
        look=("purple", "P", "--"),
    ),
    "paper": _algorithm4(
        "the paper's Algorithm 4, which moves antennas while the beamformers are fixed",
        options={"variant": "paper"},
        look=("orange", "D", "-"),
    ),
    "sca": _algorithm4(
        "Algorithm 4 with MMSE beamformers that follow each move",
        options={"variant": "sca"},
        look=("red", "s", "-"),
    ),
    "gradient": Declaration(
        "agents.solve_gradient",
        "a hand-tuned gradient rule that sees what the policy sees; learning has to beat it",
        "the rates and their gradients at each step",
        _EPISODES,
        estimates_itself=True,
        batch_size=QUICK,
        is_default=True,
        look=("green", "^", "-"),
    ),
    "policy": _in_the_papers_case(
        "agents.load_policy",
        "the trained policy that comes with farenv",
        "the rates and their gradients at each step",
        is_policy=True,
        settings=_EPISODES,
        is_default=True,
        look=("pink", "P", "-"),
    ),
    "gradient-full": Declaration(
        "agents.solve_gradient_full",
        "gradient, with hand-made steps that move the beamformers too, in the place of MMSE",
        "what gradient knows, and two steps of descent for each beamformer",
        _EPISODES,
        batch_size=QUICK,
        needs_exact_channel=True,
        look=("green", "v", "-."),
    ),
    "policy-full": _in_the_papers_case(
        "agents.load_full_policy",
        "the trained policy that also sets the beamformers, in the place of MMSE",
        "what gradient-full knows",
        is_policy=True,
        settings=_EPISODES,
        needs_exact_channel=True,
        is_default=True,
        look=("pink", "X", "--"),
    ),
    "fast": _FAST,
    "fast-low": _fast_at("low", ("blue", "v", "--")),
    "fast-high": _fast_at("high", ("blue", "^", ":")),
    "robust": Declaration(
        "classical.solve_robust",
        "optimises the mean over channels sampled around the estimate; without errors it is fast",
        "the estimate of each draw, and how large its errors are",
        _SEARCH,
        {"jobs": 1},
        estimates_itself=True,
        look=("red", "*", "--"),
    ),
    "sris": _other_relay("sris", "a STAR-RIS with the relay's noise", ("sky", "<", "-.")),
    "sris-passive": _other_relay("sris-passive", "a noiseless STAR-RIS", ("purple", ">", "-.")),
    "afr": _other_relay("afr", "an AF relay that does not amplify", ("brown", "d", "-.")),
    "afr-amplifying": _other_relay("afr-amplifying", "an AF relay that amplifies", ("grey", "h", "-.")),
}
# These return tracks. A name in both tables stands for this one when users move.
TRACKING = {
    "hold": _tracker(
        "classical.track_hold",
        "keeps the design of t = 0",
        "the channel at t = 0",
        look=("black", "s", ":"),
    ),
    "greedy": _tracker(
        "classical.track_greedy",
        "one gradient step in each block, where it gains more than moving costs",
        "the gradient in each block",
        look=("orange", "v", "-"),
    ),
    "gradient": _tracker(
        "agents.track_gradient",
        "a hand-tuned rule that sees what the policy sees; learning has to beat it",
        "the gradients up to 15 blocks ahead",
    ),
    "policy": _tracker(
        "agents.load_tracking_policy",
        "the trained tracking policy that comes with farenv",
        "the gradients up to 15 blocks ahead",
        is_policy=True,
    ),
    "plan": _tracker(
        "classical.track_plan",
        "optimises all moves of an episode together",
        "the channel of every block in advance",
        batch_size=16,
        warm_up={"iterations": 1},
        look=("sky", "D", "--"),
    ),
    "chase": _tracker(
        "classical.track_chase",
        "heads for a new optimum of fast in each block, as if moving were free",
        "the present channel",
        settings=_SEARCH,
        batch_size=16,
        look=("red", "X", "-."),
    ),
}
METHODS = STANDING | {name: each for name, each in TRACKING.items() if name not in STANDING}


def takers(setting: str) -> list[str]:
    """The names of the methods that take a field of `Settings`."""
    return [name for name, each in METHODS.items() if setting in each.settings]


def defaults(table: dict[str, Declaration]) -> list[str]:
    """The names of the methods that a comparison runs by default, where they cover its scenario."""
    return [name for name, each in table.items() if each.is_default]
