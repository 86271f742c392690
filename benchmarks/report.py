"""What a report costs beside its headline run. Run: python -m benchmarks.report"""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import netrisk as nr
from benchmarks.cases import Case, market
from benchmarks.common import main, show, timed

EXAMPLES = Path(__file__).parents[1] / "examples"


def _cases() -> Iterator[tuple[str, Case, float]]:
    europe = nr.load(EXAMPLES / "europe.toml")
    yield "star.toml, one insurer", Case(nr.load(EXAMPLES / "star.toml"), ["I3"]), 0.01
    yield "europe.toml, one insurer", Case(europe, ["Alder"]), 0.01
    yield "europe.toml, any 5", Case(europe, list(europe.insurers), 5), 0.01
    yield "60 insurers, any 10", market(60, 10), 0.03
    yield "1,000 insurers, one of them", market(1000, None)._replace(target=["I1"]), 0.05


def _row(name: str, case: Case, rel_error: float, page: Path) -> tuple[Any, ...]:
    network, settings = case.network.copy(), {"at_least": case.at_least, "rel_error": rel_error}
    risk, run = timed(lambda: nr.default_risk(network, case.target, rng=1, workers=1, **settings))
    _, report = timed(lambda: risk.save_report(page, workers=1))
    return name, f"{rel_error:.0%}", run, report, report / run, page.stat().st_size / 1e3


def cost() -> None:
    with tempfile.TemporaryDirectory() as folder:
        page = Path(folder) / "report.html"
        _row(*next(_cases()), page)  # This loads the kernels.
        rows = [_row(*each, page) for each in _cases()]
    show("The standard report", "model and target|error|run, s|report, s|ratio|kB", rows)


if __name__ == "__main__":
    main(cost)
