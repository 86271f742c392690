"""The ``netrisk`` command.

The commands are in ``inputs``, ``analyses``, ``decisions``, ``year``, ``sample``, ``supervision``,
``unknown`` and ``fit``. ``arguments`` has the flags that they share, and ``output`` prints and writes what
they find. ``summary`` puts a model in words, and ``guard`` keeps results from replacing inputs.
"""

import argparse
import gc
import io
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn

import netrisk
from netrisk.cli import analyses, decisions, fit, inputs, output, sample, supervision, unknown, year
from netrisk.models.errors import InputError, ReliabilityWarning, SolverError

BAD_INPUT, FAILED, INTERRUPTED = 2, 1, 130
_OBJECTS_A_COLLECTION = 100_000
"""Compiling makes millions of objects that live on. At Python's 700, collecting takes a tenth of its time."""

COMMANDS = [
    command
    for module in (analyses, decisions, year, sample, supervision, unknown, inputs, fit)
    for command in module.COMMANDS
]


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(allow_abbrev=False, **settings)  # A new flag must not break an old abbreviation.

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see {self.prog} --help")


def parser() -> argparse.ArgumentParser:
    top = _Parser(prog="netrisk", description="Systemic risk in insurance networks. Try: netrisk demo")
    top.add_argument("--version", action="version", version=f"netrisk {netrisk.__version__}")
    commands = top.add_subparsers(metavar="COMMAND", required=True)
    for command in COMMANDS:
        words = command.run.__doc__ or ""
        sub = commands.add_parser(command.run.__name__, help=words.partition("\n")[0], description=words)
        for add in command.arguments:
            add(sub)
        sub.set_defaults(command=command.run)
    return top


def _say(prefix: str, message: Any) -> None:
    print(f"{prefix}: {output.one_line(str(message))}", file=sys.stderr)


@contextmanager
def _collecting_seldom() -> Iterator[None]:
    before = gc.get_threshold()
    gc.set_threshold(_OBJECTS_A_COLLECTION)
    try:
        yield
    finally:
        gc.set_threshold(*before)


def main(arguments: Sequence[str] | None = None) -> int:
    os.environ["MPLBACKEND"] = "Agg"
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        args = parser().parse_args((sys.argv[1:] if arguments is None else arguments) or ["--help"])
        output.prepare(args)
        with warnings.catch_warnings(record=True) as caught, _collecting_seldom():
            warnings.simplefilter("always", ReliabilityWarning)
            found = args.command(args)
            doubts = list(dict.fromkeys(str(w.message) for w in caught if w.category is ReliabilityWarning))
            output.emit(found, doubts, args)
    except (InputError, SolverError) as error:
        _say("netrisk", error)
        return BAD_INPUT if isinstance(error, InputError) else FAILED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except (OSError, FloatingPointError, MemoryError) as error:
        _say("netrisk", str(error) or "out of memory")
        return FAILED
    except KeyboardInterrupt:
        _say("netrisk", "interrupted before there was a result")
        return INTERRUPTED
    return BAD_INPUT if found.refused else 0
