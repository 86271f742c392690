"""Save a run's state so that it can be resumed, in a way that a crash cannot corrupt."""

import json
import os
from dataclasses import fields
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from netrisk.engine.run import Run
from netrisk.engine.tally import Tally
from netrisk.models.checks import Array
from netrisk.models.errors import InputError
from netrisk.results.atomic import replacing

FORMAT = 1


class Saved(NamedTuple):
    seed: int
    run: Run  # Its extras are dictionaries of arrays.


def write(path: Path, problem: dict[str, Any], seed: int, run: Run) -> None:
    """Write a NumPy archive: a JSON header, the tally and the extras. It holds no pickle."""
    header = {"format": FORMAT, "problem": problem, "seed": seed, "batches": run.batches}
    arrays: dict[str, Any] = {f"tally.{f.name}": getattr(run.tally, f.name) for f in fields(Tally)}
    for number, extra in enumerate(run.extras):
        arrays |= {f"extra.{number}.{name}": value for name, value in extra.items()}
    with replacing(path) as file:
        np.savez(file, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays)


def read(path: Path, problem: dict[str, Any]) -> Saved | None:
    """The saved run, or None if there is no file yet. A file for another problem is refused."""
    if not os.path.exists(path):
        if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
            raise InputError(f"{path}: cannot write in the folder {str(path.parent)!r}")
        return None
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            arrays: dict[str, Array] = dict(archive)
        header = json.loads(arrays["header"].tobytes())
        if header["format"] != FORMAT:
            raise InputError(f"{path} has checkpoint format {header['format']}; upgrade netrisk to read it")
        for name, value in json.loads(json.dumps(problem)).items():
            if header["problem"].get(name) != value:
                raise InputError(f"{path} was saved for a different {name}; use another checkpoint file")
        return _saved(header, arrays)
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except Exception:  # zipfile and NumPy let errors of many kinds out of a damaged file.
        raise InputError(f"{path} is not a netrisk checkpoint; it was left as it is") from None


def _saved(header: dict[str, Any], arrays: dict[str, Array]) -> Saved:
    tally = Tally(int(arrays["tally.count"]), *(arrays[f"tally.{f.name}"] for f in fields(Tally)[1:]))
    extras: dict[str, dict[str, Array]] = {}
    for name, value in arrays.items():
        if name.startswith("extra."):
            _, number, part = name.split(".")
            extras.setdefault(number, {})[part] = value
    return Saved(int(header["seed"]), Run(tally, int(header["batches"]), list(extras.values())))
