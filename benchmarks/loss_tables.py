"""The CPU time and the peak memory of reading big loss tables, each in a process of its own.

Run ``python -m benchmarks.loss_tables [ROWS ...]``, on Linux. The baseline is Arrow's parse of the same
file, which checks and joins nothing.
"""

import json
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
from tabulate import tabulate

from netrisk.files.losses.reader import read_loss_table

SIZES = (1_000_000, 10_000_000)
BLOCK = 200_000
SAMPLES = 10
COMPANIES = 20
YEARS = 1_000_000
KEYWORDS = {"splt": {"samples": SAMPLES, "years": YEARS}, "rms": {}, "rms_alone": {}}


def block(kind: str, row: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Rows of an SPLT of one company, or of an RMS-style table of many companies or of one."""
    loss = rng.lognormal(12, 1, len(row)).round(2)
    zeros = np.zeros(len(row), int)
    if kind == "splt":
        event = row // SAMPLES + 1
        period = (event + 2) // 3
        return {
            "Period": period,
            "PeriodWeight": zeros + 1 / YEARS,
            "EventId": event,
            "Year": period,
            "Month": event * 7 % 12 + 1,
            "Day": event % 28 + 1,
            "Hour": event % 24,
            "Minute": zeros,
            "SummaryId": zeros + 1,
            "SampleId": row % SAMPLES + 1,
            "Loss": loss,
            "ImpactedExposure": (loss * 20).round(),
        }
    companies = COMPANIES if kind == "rms" else 1
    return {
        "EVENTID": row // companies,
        "RATE": (row // companies % 9 + 1) / 1e7,
        "COMPANY": row % companies,
        "PERSPVALUE": loss,
        "STDDEVI": (loss / 2).round(),
        "STDDEVC": (loss / 3).round(),
        "EXPVALUE": (loss * 20).round(),
    }


def write(kind: str, rows: int, path: Path) -> None:
    rng = np.random.default_rng(0)
    with path.open("wb") as file:
        for start in range(0, rows, BLOCK):
            table = pa.table(block(kind, np.arange(start, min(start + BLOCK, rows)), rng))
            pyarrow.csv.write_csv(table, file, pyarrow.csv.WriteOptions(include_header=start == 0))


def measure(kind: str, path: str) -> None:
    began = time.process_time()
    rows = len(read_loss_table(path, **KEYWORDS[kind]).loss)
    seconds = time.process_time() - began
    peak = int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024
    began = time.process_time()
    pyarrow.csv.read_csv(path, pyarrow.csv.ReadOptions(use_threads=False))
    print(json.dumps([kind, rows, seconds, seconds / (time.process_time() - began), peak / 1e9]))


def main(sizes: list[int]) -> None:
    results = []
    for kind in KEYWORDS:
        for rows in sizes:
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder, "losses.csv")
                write(kind, rows, path)
                code = f"from benchmarks.loss_tables import measure; measure({kind!r}, {str(path)!r})"
                results.append(json.loads(subprocess.check_output([sys.executable, "-c", code])))
    headers = ["table", "rows", "CPU seconds", "times Arrow's parse", "peak GB"]
    print(tabulate(results, headers, "github", floatfmt=".2f", intfmt=","))


if __name__ == "__main__":
    main([int(size) for size in sys.argv[1:]] or list(SIZES))
