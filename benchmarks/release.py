"""Time ``default_risk`` in any installed release, so that two releases can be compared in one run.

Run as a script, this file answers questions on standard input, one JSON line each. It uses only
what release 1.0.0 has.
"""

import json
import subprocess
import sys
import tempfile
import time
import warnings
from typing import Any, NamedTuple


class Answer(NamedTuple):
    seconds: float  # CPU time, pilot included
    probability: float
    probability_error: float
    spillover: float
    spillover_error: float
    samples: int
    warned: bool


def answer(model: dict[str, Any], target: list[str], **options: Any) -> Answer:
    import netrisk as nr

    network = nr.Network.from_dict(model)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nr.ReliabilityWarning)
        began = time.process_time()
        risk = nr.default_risk(network, target, **{"workers": 1, "progress": False} | options)
        seconds = time.process_time() - began
    found, loss = risk.probability, risk.spillover
    return Answer(
        seconds, found.value, found.std_error, loss.value, loss.std_error, found.samples, bool(risk.warnings)
    )


class Release:
    """The netrisk that another Python has installed. Call it like ``answer``."""

    def __init__(self, python: str) -> None:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self.process = subprocess.Popen(
            [python, "-I", __file__], text=True, cwd=tempfile.gettempdir(), **pipes
        )

    def __call__(self, model: dict[str, Any], target: list[str], **options: Any) -> Answer:
        print(json.dumps([model, target, options]), file=self.process.stdin, flush=True)
        return Answer(*json.loads(self.process.stdout.readline()))


if __name__ == "__main__":
    for line in sys.stdin:
        model, target, options = json.loads(line)
        print(json.dumps(answer(model, target, **options)), flush=True)
