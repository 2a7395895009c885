"""Times this checkout beside another one: python scripts/against_release.py OTHER_CHECKOUT [PART ...]

On a shared machine the same code can take twice as long from one second to the next. So both versions
run at once, pinned to one core (Linux only), for the same span, and work is divided by CPU time.
Only the public interface is used.
"""

import argparse
import itertools
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

DRAWS = {"default": 1024, "high-power": 128, "crowded": 128, "tight-rate": 128}  # test draws for `fast`
PARTS = ("compile", "batched", "single", "fast-alone", "policy-alone", *DRAWS)
Work = Callable[[], float]


def environment_work(copies: int) -> Work:
    """A function that plays one episode under random actions, with its reset, and returns the steps."""
    import gymnasium

    name = "farenv:FluidRelay-v0"
    env = gymnasium.make(name) if copies == 1 else gymnasium.make_vec(name, copies)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(32)]
    env.reset(seed=0)

    def play() -> float:
        env.reset()
        for action in actions:
            env.step(action)
        return copies * len(actions)

    return play


def search_work(name: str, count: int, ees: dict[int, float]) -> Work:
    """A function that solves the next eight test draws with `fast`, and notes their mean EE."""
    import classical
    import farenv

    scenario, calls = farenv.load_scenario(name), iter(range(sys.maxsize))
    draws = farenv.sample_draws(scenario, count)

    def solve() -> float:
        first = 8 * next(calls) % count
        some = draws[first : first + 8]
        designs = classical.solve_fast(scenario, some, jobs=1)
        if first not in ees:
            ees[first] = float(farenv.score(scenario, some, designs).counted_ee_mbit_per_j.mean())
        return len(some)

    return solve


def one_draw_work(part: str) -> Work:
    """A function that solves the next test draw by itself, with `fast` or with the shipped policy."""
    import agents
    import classical
    import farenv

    scenario = farenv.Scenario()
    draws = itertools.cycle(farenv.sample_draws(scenario, 256))
    solver = classical.solve_fast if part == "fast-alone" else agents.load_policy().solve
    return lambda: len(solver(scenario, next(draws)))


def measure(part: str) -> None:
    """One side. It says when it is ready and when it has done enough, and works until stdin has a line."""
    import select

    ees: dict[int, float] = {}
    if part == "compile":
        import classical  # noqa: F401  (the import is not part of the time)

        began = time.process_time()
        environment_work(1)()
        search_work("default", 8, ees)()
        print(f"ready\nenough\n{json.dumps({'CPU seconds': time.process_time() - began})}")
        return
    copies = {"batched": 256, "single": 1}.get(part)
    if part in DRAWS:
        work = search_work(part, DRAWS[part], ees)
    else:
        work = environment_work(copies) if copies else one_draw_work(part)
    work()
    print("ready", flush=True)
    input()
    began, done, told = time.process_time(), 0.0, False
    while not select.select([sys.stdin], [], [], 0)[0]:
        done += work()
        if (
            not told
            and time.process_time() - began > 3
            and (part not in DRAWS or len(ees) == DRAWS[part] // 8)
        ):
            print("enough", flush=True)
            told = True
    figures = {"steps a second" if copies else "draws a second": done / (time.process_time() - began)}
    print(json.dumps(figures | ({"EE in Mbit/J": sum(ees.values()) / len(ees)} if ees else {})))


def compare(part: str, checkouts: list[Path], cache: str) -> None:
    """Run one part in both checkouts, and print each figure and its ratio."""
    settings = os.environ | {
        "OMP_NUM_THREADS": "1",
        "PYTHONWARNINGS": "ignore",
        "FARENV_CACHE": cache,
        "NUMBA_CACHE_DIR": cache,
    }
    sides = [
        subprocess.Popen(
            [sys.executable, __file__, str(checkout), part, "--one-side"],
            env=settings | {"PYTHONPATH": str(checkout)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        for checkout in checkouts
    ]
    for expected in ("ready", "enough"):
        if any(side.stdout.readline().strip() != expected for side in sides):
            for side in sides:
                side.kill()
            sys.exit(f"{part}: one side failed")
        for side in sides if part != "compile" else ():
            print(file=side.stdin, flush=True)
    other, own = (json.loads(side.stdout.readline()) for side in sides)
    for name in own:
        ours, theirs = own[name], other[name]
        print(f"{part}, {name}: {ours:,.2f} against {theirs:,.2f}, {ours / theirs:.3f} times", flush=True)


def main() -> None:
    """Compare the parts that are asked for."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("other", type=Path, help="a checkout of another version")
    parser.add_argument("parts", nargs="*", default=PARTS, help=f"of {', '.join(PARTS)}")
    parser.add_argument("--cache", help="a folder of compiled code to keep; by default both begin cold")
    parser.add_argument("--one-side", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.one_side:
        return measure(args.parts[0])
    if not (args.other / "farenv").is_dir() or set(args.parts) - set(PARTS):
        parser.error(f"give a checkout of farenv, and parts among {', '.join(PARTS)}")
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    with tempfile.TemporaryDirectory() as cold:
        for part in args.parts:
            compare(part, [args.other.resolve(), Path(__file__).resolve().parents[1]], args.cache or cold)


if __name__ == "__main__":
    main()
