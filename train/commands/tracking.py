"""`farenv animate`."""

import argparse
import io
from math import ceil
from pathlib import Path
from typing import Any

from train.commands.flags import add_command, count

_FRAME_MS = 120
_LAST_FRAME_MS = 1500
_MOST_FRAMES = 200


def register(commands: Any) -> None:
    """Add the command."""
    parser = add_command(commands, "animate", animate, "scenario", "set", "seed", "effort", "overwrite")
    parser.add_argument(
        "--method", default="policy", help="any method of `farenv compare`, or a run folder (default: policy)"
    )
    parser.add_argument("--draw", type=count, default=0, help="which test draw of --seed (default: 0)")
    parser.add_argument("--width", type=count, default=960, metavar="PIXELS", help="(default: 960)")
    parser.add_argument("--out", default="track.gif", metavar="FILE.gif", help="(default: track.gif)")


def animate(args: argparse.Namespace) -> None:
    """Write one episode with walking users as a GIF (default scenario: moving)."""
    from PIL import Image

    import farenv
    import train
    from farenv.documents import check_target, write_atomically
    from farenv.env.tracking.rendering import TrackPicture
    from farenv.errors import whole_number
    from farenv.model.loading import parse_settings

    scenario = farenv.load_scenario(args.scenario or "moving", **parse_settings(args.set))
    if not scenario.has_motion:
        raise farenv.InputError(
            "the users of this scenario stand still; set user_speed_m_per_s, or use `moving`"
        )
    if Path(args.out).suffix.lower() != ".gif":
        raise farenv.InputError(f"{args.out}: an animation is written as a GIF, so its name must end in .gif")
    width_pixels = whole_number("--width", args.width, 320, 1920)
    check_target(args.out, args.overwrite)
    draw = farenv.sample_draws(scenario, 1, args.seed, first=whole_number("draw", args.draw, 0, 2**31))
    track = train.solve(scenario, draw, args.method, seed=args.seed, effort=args.effort, jobs=1)

    picture = TrackPicture(scenario, draw, track, method=args.method, width_pixels=width_pixels)
    last = scenario.num_blocks
    blocks = [*range(0, last, ceil(last / _MOST_FRAMES)), last]
    # One palette for all frames keeps the colours from flickering.
    palette = Image.fromarray(picture.frame(last)).quantize(64, Image.Quantize.MAXCOVERAGE)
    frames = [
        Image.fromarray(picture.frame(n)).quantize(palette=palette, dither=Image.Dither.NONE) for n in blocks
    ]
    content, durations_ms = io.BytesIO(), [_FRAME_MS] * (len(frames) - 1) + [_LAST_FRAME_MS]
    frames[0].save(content, "GIF", save_all=True, append_images=frames[1:], duration=durations_ms, loop=0)
    write_atomically(args.out, content.getvalue())
    print(f"{len(frames)} frames of {args.method} written to {args.out}")
