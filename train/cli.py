"""The `farenv` command. Results go to stdout and progress to stderr; a user's mistake exits with 2."""

import argparse
import codecs
import errno
import io
import logging
import os
import shlex
import subprocess
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from train.commands import data, learning, studies, tracking

_PLAIN = {"±": "+/-", "×": "x", "≤": "<=", "≥": ">=", "µ": "u", "λ": "lambda", "χ": "chi", "ν": "nu"}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"farenv: error: {message} (see `{self.prog} --help`)\n")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from farenv import __version__

        print(f"farenv {__version__}")
        parser.exit()


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        prefix = "" if record.levelno <= logging.INFO else f"farenv: {record.levelname.lower()}: "
        return prefix + record.getMessage()


def build_parser() -> argparse.ArgumentParser:
    """All commands and their flags."""
    parser = _Parser(
        prog="farenv", description="Learn and optimise fluid-antenna links, with or without a relay."
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")
    for module in (data, learning, studies, tracking):
        module.register(commands)
    return parser


def _spell_plainly(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    text = error.object[error.start : error.end]
    return "".join(_PLAIN.get(c) or c.encode("ascii", "backslashreplace").decode() for c in text), error.end


def _prepare_console() -> None:
    codecs.register_error("farenv", _spell_plainly)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="farenv")
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter())
    for log in map(logging.getLogger, ("farenv", "classical", "agents", "train")):
        log.handlers = [handler]
        log.setLevel(logging.INFO)
    warnings.filterwarnings("ignore", module="joblib")  # on Ctrl-C it counts the cancelled tasks


def _is_closed_pipe(error: Exception) -> bool:
    if isinstance(error, BrokenPipeError):
        return True
    # Windows reports it as an invalid argument, which names no file.
    return (
        os.name == "nt"
        and isinstance(error, OSError)
        and (error.errno, error.filename) == (errno.EINVAL, None)
    )


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit code."""
    _prepare_console()
    words = list(sys.argv[1:] if arguments is None else arguments)
    args = build_parser().parse_args(words)
    args.command = (subprocess.list2cmdline if os.name == "nt" else shlex.join)(["farenv", *words])
    from farenv.errors import InputError

    try:
        code: int = args.run(args) or 0
        sys.stdout.flush()
    except (InputError, OSError) as error:
        if _is_closed_pipe(error):  # the reader, such as `head`, has seen enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 0
        print(f"farenv: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("farenv: interrupted; finished work is kept", file=sys.stderr)
        return 130
    return code
