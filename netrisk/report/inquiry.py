"""The further analyses behind a report. Each runs at most once, and only if a section asks for it.

They explain the headline, so they need less precision, and they sample from its mixture with no pilot.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from netrisk.analyses.failure.attribution import Attribution, attribution_of
from netrisk.analyses.failure.default_risk import DefaultRisk, Job
from netrisk.analyses.failure.impact import Impact, impact_of
from netrisk.analyses.failure.remedies import Remedies, remedies_of
from netrisk.analyses.failure.study import Study
from netrisk.analyses.scenarios.given import Scenarios
from netrisk.analyses.scenarios.story import leading_shocks
from netrisk.analyses.supervision.stress_set import StressResults, stress_test
from netrisk.engine.budget import Budget
from netrisk.engine.options import Options
from netrisk.market.build.layout import Layout
from netrisk.market.scenarios.cascade import Cascade
from netrisk.report.cells import Wording
from netrisk.results.estimate import Estimate
from netrisk.results.words import counted

SIDE_ERROR = 0.04
"""The relative error that the further analyses aim at. It gives a share to about 2 points."""
SCALES = (1.25, 1.5, 2.0)
_SAMPLES_SHARE = 0.25  # Of the headline's, at most. An analysis plays each path up to five times.
_FEWEST_SAMPLES = 2048
_TIME_SHARE = 0.3  # Of what is left of max_seconds, so that the later analyses get their turn.
_LEAST_SECONDS = 1e-3
_KEPT_PATHS = 10  # Sampled cascades, from which a typical one is chosen.


@dataclass
class Inquiry:
    """A finished run, and what the report was asked for.

    ``sized`` says whether the user has set the further analyses' samples or error.
    """

    risk: DefaultRisk
    settings: Options
    sized: bool
    method: str | None
    scenarios: Scenarios
    companies: tuple[str, ...]
    doubts: list[str] = field(default_factory=list)

    @property
    def layout(self) -> Layout:
        return self.risk._layout

    @cached_property
    def wording(self) -> Wording:
        return Wording(self.layout.network, stressed=bool(self.layout.shocks))

    @property
    def was_seen(self) -> bool:
        return self.risk.probability.value > 0

    @property
    def noun(self) -> str:
        return "failure" if self.risk.ratio is None else "breach"

    @property
    def nouns(self) -> str:
        return "failures" if self.risk.ratio is None else "breaches"

    @cached_property
    def event(self) -> str:
        """Such as "failure of at least 3 of the 15 insurers"."""
        risk, layout = self.risk, self.layout
        who = layout.describe(layout.goal(risk.target, risk.at_least))
        for noun in ("insurer", "reinsurer"):
            if len(risk.target) > 2 and set(risk.target) == set(getattr(layout.network, f"{noun}s")):
                part = "all" if risk.at_least == len(risk.target) else f"at least {risk.at_least:,} of the"
                who = f"{part} {counted(len(risk.target), noun)}"
        event = f"failure of {who}" if risk.ratio is None else f"solvency breach by {who}"
        return f"{event} under a stress" if layout.shocks else event

    def _seconds(self) -> float | None:
        if self.settings.max_seconds is None:
            return None
        return max(_TIME_SHARE * (self.settings.max_seconds - self.settings.budget.seconds), _LEAST_SECONDS)

    def options(self, stage: int) -> Options:
        """For one analysis on the headline's mixture."""
        settings = replace(self.settings.then(stage), budget=Budget(), max_seconds=self._seconds())
        if self.sized:
            return settings
        if self.study.method != self.risk.probability.method:  # The headline's size says nothing then.
            return replace(settings, rel_error=SIDE_ERROR)
        headline = self.risk.probability
        enough = headline.samples * (np.nan_to_num(headline.rel_error) / SIDE_ERROR) ** 2
        samples = max(min(enough, _SAMPLES_SHARE * headline.samples), _FEWEST_SAMPLES)
        return replace(settings, samples=math.ceil(samples), rel_error=None)

    def keywords(self, rel_error: float) -> dict[str, Any]:
        """For a public estimator that needs a pilot of its own."""
        settings = self.settings
        size = {name: getattr(settings, name) for name in ("samples", "rel_error", "max_samples")}
        plainly = self.risk.probability.method == "crude"
        return (size if self.sized else {"rel_error": rel_error}) | {
            "method": self.method or ("crude" if plainly else "auto"),
            "max_seconds": self._seconds(),
            "rng": settings.seed,
            "workers": settings.workers,
            "executor": settings.executor,
            "progress": settings.progress,
        }

    def heed(self, subject: str, found: Any) -> None:
        """Keep the warnings of an estimate or a result, for the summary."""
        self.doubts += [f"for {subject}, {text}" for text in found.warnings if text not in self.risk.warnings]

    @cached_property
    def study(self) -> Study:
        settings = replace(self.settings.then(0), budget=Budget(), max_seconds=self._seconds())
        if self.method in (None, self.risk.probability.method):
            return Study.of(self.risk, settings)
        assert self.risk._goal is not None and self.method is not None
        return Study.tuned(self.layout, self.risk._goal, self.method, settings)

    @cached_property
    def attribution(self) -> Attribution:
        found = attribution_of(self.study, self.options(1))
        self.heed("the causes", found.probability)
        return found

    @cached_property
    def impact(self) -> Impact:
        found = impact_of(self.study, self.options(2))
        self.heed("who is hurt", found.probability)
        return found

    @cached_property
    def remedies(self) -> Remedies:
        return remedies_of(self.study, self.options(3), SCALES)

    def chance_times(self, ratio: Estimate) -> Estimate:
        """The headline's chance after a change, so that every chance on the page has the same base."""
        today = self.risk.probability
        value = min(today.value * ratio.value, 1.0)
        error = value * math.hypot(today.rel_error, ratio.rel_error)
        return replace(today, value=value, std_error=error, second_opinion=None)._warned(*ratio.warnings)

    @cached_property
    def main_cause(self) -> tuple[str, Estimate] | None:
        """The source that is needed most often, and its share, unless ordinary losses matter more."""
        found = self.attribution
        if found.factors.rows and found.factors.rows[0][1].value >= found.causes.rows[0][1].value * (
            1 - 1e-9
        ):
            return found.factors.rows[0]
        return None

    @cached_property
    def cascade(self) -> Cascade | None:
        """The most typical sampled cascade, if possible among those that start from the main cause."""
        risk, study = self.risk, self.study
        if not risk._paths:
            job = Job(study.layout, study.goal, study.method, _KEPT_PATHS, mixture=study.mixture)
            risk = job.run(self.options(4))
        elif len(risk._paths) > _KEPT_PATHS:
            risk = replace(risk, _paths=risk._paths[:_KEPT_PATHS])
        ranked = risk.cascades
        return next(filter(self._has_main_cause, ranked), ranked[0]) if ranked else None

    def _has_main_cause(self, cascade: Cascade) -> bool:
        if self.main_cause is None:
            return True
        source = next(each for each in self.layout.sources if each.label == self.main_cause[0])
        name = source.name if source.line is None else f"{source.name} ({source.line})"
        return any(shock.source == name for shock in leading_shocks(cascade)[:1])

    @cached_property
    def stresses(self) -> StressResults | None:
        """The user's scenarios, if there are any."""
        if self.scenarios is None and not self.layout.network.scenarios:
            return None
        return stress_test(
            self.layout.network, self.scenarios, rng=self.settings.seed, solver=self.risk._solver
        )
