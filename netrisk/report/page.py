"""Choose a report's sections, have each written, and save them as a page and as a workbook."""

import base64
import hashlib
import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

import netrisk
from netrisk.analyses.failure.default_risk import DefaultRisk
from netrisk.analyses.scenarios.given import Scenarios, named_scenarios
from netrisk.engine.options import Rng, options
from netrisk.engine.progress import progress_bar
from netrisk.market.build.layout import Target
from netrisk.models import checks
from netrisk.models.errors import InputError, ReliabilityWarning, SolverError
from netrisk.models.network import Network
from netrisk.models.terms import FORMAT_2, require
from netrisk.report import diagram, failures, market, summary
from netrisk.report.blocks import Folded, Grid, Section, sentence
from netrisk.report.inquiry import SIDE_ERROR, Inquiry
from netrisk.results.atomic import replacing
from netrisk.results.estimate import announce
from netrisk.simulation.aims import METHODS

SECTIONS: dict[str, Callable[[Inquiry], Section | None]] = {
    "summary": summary.summary,
    "causes": failures.causes,
    "cascade": failures.cascade,
    "impact": failures.impact,
    "capital": failures.capital,
    "shock": failures.shock,
    "scenarios": market.scenarios,
    "solvency": market.solvency,
    "systemic": market.systemic,
    "year": market.year,
    "market": market.market,
    "method": summary.method,
    "model": summary.model,
}
"""Each gives None if it has nothing to say."""
ON_REQUEST = ("shock", "systemic", "year")
"""These need a search or a pilot of their own, and each can cost more than the headline run."""

_FIRST_ROWS = 20  # Of a long table, until the reader asks for all.
_MOST_YEARS = 6


def chosen_sections(
    network: Network, sections: Iterable[str] | None, scenarios: Scenarios = None
) -> list[str]:
    """The names in the reader's order, with the summary first. It refuses what the model cannot give."""
    if scenarios is not None:
        named_scenarios(network, scenarios, 0)
    standard = [name for name in SECTIONS if name not in ON_REQUEST]
    if sections is None:
        return standard
    if not isinstance(sections, Iterable):
        raise InputError(f"sections must be a list of names, not {checks.shown(sections)}")
    groups, names = {"standard": standard, "all": list(SECTIONS)}, ["summary"]
    given = [sections] if isinstance(sections, str) else list(sections)
    for name in given:
        names += groups.get(checks.choice("section", name, [*SECTIONS, *groups]), [name])
    if "scenarios" in given and scenarios is None and not network.scenarios:
        raise InputError("the section 'scenarios' needs some, and the model has none")
    if "solvency" in given and not any(each.required_capital for each in network.companies.values()):
        raise InputError("the section 'solvency' needs a company with a required_capital")
    if groups.keys() & given:
        return [name for name in SECTIONS if name in names]
    return list(dict.fromkeys(names))


def _written(inquiry: Inquiry, names: list[str]) -> dict[str, Section]:
    """One analysis that fails, or Ctrl-C, costs its own section and not those that are done."""
    sections: dict[str, Section] = {}
    with warnings.catch_warnings(), progress_bar(inquiry.settings, len(names), "report", " sections") as bar:
        warnings.simplefilter("ignore", ReliabilityWarning)  # The page gives each with what it is about.
        bar.unit_scale = False
        for done, name in enumerate(names):
            bar.set_postfix_str(name, refresh=False)
            try:
                if section := SECTIONS[name](inquiry):
                    sections[name] = section
            except (InputError, SolverError) as error:
                inquiry.doubts.append(f"the section {name!r} is left out: {error}")
            except KeyboardInterrupt:
                inquiry.doubts.append(f"the report was interrupted, so it lacks {', '.join(names[done:])}")
                break
            bar.update()
    first = sections.pop("summary", None) or summary.headline_alone(inquiry)
    for section in sections.values():
        if section.finding:
            first.say(section.finding, "finding")
    if any(block.words.endswith("*.") for block in first.blocks):
        first.say("* This rests on few simulated cases, so it is rough.", "aside")
    for doubt in dict.fromkeys([*inquiry.risk.warnings, *inquiry.doubts]):
        first.say(sentence(doubt), "warning")
    return {"summary": first} | sections


def _resource(name: str) -> str:
    return resources.files("netrisk.report").joinpath(name).read_text(encoding="utf-8")


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    for name, kind in {"grid": Grid, "diagram": diagram.Diagram, "folded": Folded}.items():
        environment.tests[name] = lambda block, kind=kind: isinstance(block, kind)
    return environment.from_string(_resource("report.html"))


def _page(inquiry: Inquiry, title: str, sections: Mapping[str, Section]) -> bytes:
    script = _resource("report.js")
    page = _template().render(
        title=title,
        market=inquiry.layout.network.title,
        sections=sections,
        wording=inquiry.wording,
        version=netrisk.__version__,
        seed=inquiry.settings.seed,
        first_rows=_FIRST_ROWS,
        width=diagram.WIDTH,
        card_width=diagram.CARD_WIDTH,
        card_height=diagram.CARD_HEIGHT,
        style=Markup(_resource("report.css")),
        script=Markup(script),
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    return page.encode(errors="replace")


def _is_workbook(path: str | os.PathLike[str]) -> bool:
    return Path(path).suffix.lower() == ".xlsx"


def save_report(
    risk: DefaultRisk,
    path: str | os.PathLike[str],
    *,
    sections: Iterable[str] | None = None,
    scenarios: Scenarios = None,
    companies: Target | None = None,
    workbook: str | os.PathLike[str] | None = None,
    method: str | None = None,
    samples: int | None = None,
    rel_error: float | None = None,
    max_samples: int | None = None,
    max_seconds: float | None = None,
    rng: Rng = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> None:
    """Write a report on a run, for readers who know insurance and not this toolkit.

    Parameters
    ----------
    risk
        The headline run.
    path
        The page, which is one offline HTML file. A name that ends in .xlsx gets the workbook instead.
    sections
        Names from docs/report.md, in the order wanted; "standard" and "all" stand for several. The summary
        always comes first.
    scenarios
        As for ``stress_test``. By default, the model's own.
    companies
        Whose losses the section "year" shows. Naming any adds that section. By default it has the target's.
    workbook
        An .xlsx file, which gets the same findings and tables.
    method, samples, rel_error, max_samples, max_seconds, rng, workers, executor, progress
        For each further analysis, but ``max_seconds`` is for all of them; see docs/sampling.md. By default
        they take the run's method and seed, and a fraction of its samples.

    Raises
    ------
    InputError
        Before any work, if a file cannot be written, or a section, scenario or company is unknown.

    See Also
    --------
    default_risk : The headline run.

    Examples
    --------
    >>> import tempfile, netrisk as nr
    >>> net = nr.Network(horizon=12, currency="EUR")
    >>> net.add_insurer("Alder", reserve=200, claims_per_period=1, severity=nr.Lomax(2.5, 10))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     nr.default_risk(net, "Alder", rng=1).save_report(f"{folder}/report.html", sections=["causes"])
    """
    sized = samples is not None or rel_error is not None or max_samples is not None
    rel_error = SIDE_ERROR if samples is None and rel_error is None else rel_error
    seed = risk.seed if rng is None else rng
    settings = options(
        samples, rel_error, max_samples, seed, workers, executor, max_seconds=max_seconds, progress=progress
    )
    layout = risk._layout
    require(layout.terms, FORMAT_2, "the report")
    names, chosen = chosen_sections(layout.network, sections, scenarios), risk.target[:_MOST_YEARS]
    if companies is not None:
        chosen = tuple(layout.names[c] for c in layout.members(companies, "list of companies"))
        if "year" not in names:
            names.insert(names.index("market") if "market" in names else len(names), "year")
    if workbook is not None and (not _is_workbook(workbook) or _is_workbook(path)):
        raise InputError(f"{workbook}: the workbook's name, and not the page's, must end in .xlsx")
    method = None if method is None else checks.choice("method", method, METHODS)
    inquiry = Inquiry(risk, settings, sized, method, scenarios, chosen)
    with ExitStack() as stack:  # The files are opened first, so that a bad path fails before the work.
        files = {
            _is_workbook(each): stack.enter_context(replacing(each)) for each in (path, workbook) if each
        }
        written, title = _written(inquiry, names), f"Risk report: {inquiry.event}"
        if False in files:
            files[False].write(_page(inquiry, title, written))
        if True in files:
            from netrisk.report.workbook import write_workbook  # openpyxl is slow to load.

            write_workbook(inquiry, title, written, files[True])
    announce(*inquiry.doubts)
