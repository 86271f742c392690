"""One self-contained HTML page on a target's default risk."""

import base64
import io
import math
import os
import warnings
from collections.abc import Callable
from importlib import resources
from typing import Any

import jinja2
import matplotlib.pyplot as plt
import tomli_w
from matplotlib.figure import Figure

import netrisk
from netrisk.analyses.default_risk import DefaultRisk
from netrisk.engine.atomic import replacing
from netrisk.engine.estimate import Estimate
from netrisk.engine.table import shown
from netrisk.models.errors import InputError, ReliabilityWarning

SIDE_ERROR = 0.04
"""The relative error of the page's further analyses, which explain the headline and need less precision."""


def _picture(draw: Callable[[], Figure]) -> str:
    figure, data = draw(), io.BytesIO()
    figure.savefig(data, format="png", dpi=120)
    plt.close(figure)
    return "data:image/png;base64," + base64.b64encode(data.getvalue()).decode()


def _cell(value: Any, percent: bool = False) -> str:
    if not isinstance(value, Estimate):
        return shown(value)
    if math.isnan(value.std_error):
        return "always seen" if value.value == 1 else "not seen"
    unit, factor = ("%", 100) if percent else ("", 1)
    error = (
        ""
        if value.exact or value.rel_error < 1e-8
        else f" ±\N{NO-BREAK SPACE}{shown(float(f'{factor * value.std_error:.2g}'))}{unit}"
    )
    return f"{shown(float(f'{factor * value.value:.3g}'))}{unit}{error}{' *' * bool(value.warnings)}"


def _analyses(risk: DefaultRisk) -> dict[str, Any]:
    network, target = risk.network, risk.target
    found: dict[str, Any] = {
        "asymptotics": netrisk.asymptotics(network, target, at_least=risk.at_least, max_sets=5)
    }
    if risk.probability.value > 0:
        common: dict[str, Any] = {"at_least": risk.at_least, "rng": risk.seed}
        sampled: dict[str, Any] = common | {"rel_error": SIDE_ERROR, "max_samples": 300_000}
        found["why"] = netrisk.default_attribution(network, target, **sampled)
        found["who"] = netrisk.default_impact(network, target, **sampled)
        found["stress"] = netrisk.reverse_stress_test(network, target, **common)
        found["curve"] = netrisk.default_curve(network, target, (1, 2, 4, 8), **sampled)
    return found


def save_report(risk: DefaultRisk, path: str | os.PathLike[str]) -> None:
    with replacing(path) as file:  # Opened first, so that a bad path fails before the analyses run.
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ReliabilityWarning)
            found = _analyses(risk)
        try:
            model = tomli_w.dumps(risk.network.to_dict())
        except InputError as refusal:
            model = f"# The model cannot be written out: {refusal}"
        template = jinja2.Environment(
            autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined
        ).from_string(resources.files("netrisk.report").joinpath("report.html").read_text(encoding="utf-8"))
        layout, chance = risk._layout, risk.probability.value
        page = template.render(
            dict.fromkeys(("why", "who", "stress", "curve")) | found,
            risk=risk,
            subject=layout.describe(layout.goal(risk.target, risk.at_least)),
            odds=shown(float(f"{1 / chance:.2g}")) if chance else None,
            doubts=list(
                dict.fromkeys(
                    [*risk.warnings, *(str(w.message) for w in caught if w.category is ReliabilityWarning)]
                )
            ),
            model=model,
            version=netrisk.__version__,
            picture=_picture,
            cell=_cell,
            shown=shown,
        )
        file.write(page.encode())
