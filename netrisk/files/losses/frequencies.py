"""How often a loss table's events occur: its samples, its years and their weights, or its rates."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from netrisk.files.losses.cells import blocks_of
from netrisk.files.losses.events import changes, shared_value
from netrisk.files.losses.layouts import Header, find_roles, header_score
from netrisk.files.losses.rows import ANALYTICAL, MEAN_SAMPLE, SAMPLED, Rows
from netrisk.files.losses.sources import opened
from netrisk.models import checks
from netrisk.models.checks import Array
from netrisk.models.errors import InputError, located
from netrisk.models.loss_table import MOST_YEARS

_PRINTED_WEIGHT = 5.01e-7  # Oasis prints a weight with six decimals, so it may be this far off.
_COARSE_WEIGHT = 5e-5  # Below this, that is more than 1%.


def choose_samples(rows: Rows) -> int:
    """Keep the rows that are losses and not statistics, and return the number of samples."""
    options = rows.options
    if "sample_type" in rows:
        chosen = options.sample_type or int(rows["sample_type"].max())
        if not (rows["sample_type"] == chosen).any():
            raise InputError(f"{rows.place}: no row has the sample type {chosen}")
        _keep_in_every_file(rows, rows.columns.pop("sample_type") == chosen, f"the sample type {chosen}")
        kinds = {ANALYTICAL: "analytical", SAMPLED: "sampled"}
        rows.notes.append(f"the {kinds[chosen]} moments are read (sample type {chosen})")
    if "sample" not in rows:
        if options.samples not in (None, 1):
            rows.notes.append("samples is not used, as the table has no column of samples")
        return 1
    highest = int(rows["sample"].max())
    if highest == MEAN_SAMPLE or options.sample_type == ANALYTICAL:
        _keep_in_every_file(rows, rows.columns.pop("sample") == MEAN_SAMPLE, "the sample id -1")
        rows.notes.append("each loss is its mean (sample id -1), with no uncertainty")
        return 1
    if options.samples is None:
        raise InputError(
            f"{rows.place}: give samples=, the number of samples in the run. The table leaves out those "
            f"with no loss, so it only shows that there were at least {highest}"
        )
    if highest > options.samples:
        row = rows["sample"].argmax()
        raise InputError(f"{rows.where(row)}: the sample id is {highest}, but samples is {options.samples}")
    if highest < options.samples:
        rows.warn(f"{rows.place}: samples is {options.samples}, but no sample after {highest} has a loss")
    _keep_in_every_file(rows, rows["sample"] > 0, "a positive sample id")
    return options.samples


def _keep_in_every_file(rows: Rows, chosen: Array, what: str) -> None:
    lost = np.setdiff1d(np.flatnonzero(np.bincount(rows["file"])), np.unique(rows["file"][chosen]))
    if len(lost):
        raise InputError(f"{rows.places[lost[0]]}: no row has {what}")
    rows.keep(chosen)


def years_of(rows: Rows, numbers: Array, first: Array, samples: int) -> dict[str, Any]:
    """The fields of a year table, given each row's event and each event's first row."""
    opens = changes([rows["year"]], first)
    weights = None
    if "weight" in rows:
        year = np.cumsum(opens, dtype=np.int32) - 1
        weights = shared_value(rows, "weight", year[numbers], first[opens], "year")
        del rows.columns["weight"]
    count, weights = _count_and_weights(rows, weights, int(opens.sum()))
    starts = np.flatnonzero(changes([rows["sample"]], first) | opens if "sample" in rows else opens)
    if weights is not None:
        weights = weights[np.cumsum(opens, dtype=np.int32)[starts] - 1] / samples
    dates = rows.columns.pop("date")[first] if "date" in rows else None
    if dates is not None and len(dates) > 1 and not dates.any():
        rows.notes.append("every event is dated 1 January, so all fall in the first period of a year")
    return {
        "year_starts": np.append(starts, len(first)),
        "year_weights": weights,
        "year_count": count * samples,
        "dates": dates,
    }


def _stated_years(rows: Rows) -> int | None:
    stated = rows.options.years
    if "years" not in rows:
        return stated
    count = int(rows["years"][0]) if stated is None else stated
    differs = rows["years"].astype(np.int64) != count
    if differs.any():
        row = differs.argmax()
        raise InputError(f"{rows.where(row)}: the number of years is {rows['years'][row]}, and not {count}")
    with located(rows.where(0)):
        return checks.whole("years", count, least=1, most=MOST_YEARS)


def _count_and_weights(rows: Rows, weights: Array | None, listed: int) -> tuple[int, Array | None]:
    """The number of years, and the listed years' weights unless each is one over that number."""
    count = _stated_years(rows)
    if weights is not None and weights.min() == weights.max():
        weight = float(weights[0])
        if count is None and weight * MOST_YEARS >= 1 and abs(round(1 / weight) * weight - 1) < 1e-9:
            count = round(1 / weight)
            if not rows.oasis:  # Its years need not be numbered in a row.
                return max(count, listed), _probabilities(rows, weights)
            if weight < _COARSE_WEIGHT:
                rows.warn(
                    f"{rows.place}: {count:,} years are assumed from the weight {weight:.6f}, "
                    "which Oasis rounds; give years= to be sure"
                )
        if rows.oasis and count is not None and abs(weight - 1 / count) > _PRINTED_WEIGHT:
            raise InputError(f"{rows.place}: years is {count:,}, but each year has the weight {weight:.6g}")
        if rows.oasis or (weight == 0 and count is None):
            weights = None
    lowest, highest = int(rows["year"].min()), int(rows["year"].max())
    if weights is not None:
        if count is not None and count < listed:
            raise InputError(f"{rows.place}: years is {count:,}, but {listed:,} years have losses")
        return count or max(listed, highest if rows.oasis else 0), _probabilities(rows, weights)
    if count is None:
        raise InputError(
            f"{rows.place}: give years=, the number of years that were simulated. The table cannot show "
            f"those with no loss; it has {listed:,} years, numbered from {lowest} to {highest}"
        )
    if highest - (1 if rows.oasis and lowest > 0 else lowest) >= count:
        raise InputError(
            f"{rows.where(rows['year'].argmax())}: years is {count:,}, "
            f"but the table's years run from {lowest} to {highest}"
        )
    return count, None


def _probabilities(rows: Rows, weights: Array) -> Array:
    total = weights.sum()
    if total <= 1 + checks.SHARE_TOLERANCE:
        return weights
    if total > 1 + min(len(weights) * _PRINTED_WEIGHT, 0.01):
        raise InputError(f"{rows.place}: the years' weights add up to {total:,.10g}, which is more than 1")
    rows.notes.append(f"the years' weights add up to {total:.10g} as they are rounded, and are scaled to 1")
    return weights / total


def rates_of(rows: Rows, numbers: Array, first: Array, occurrence: Any) -> Array:
    """Each event's rate, from its column or from an occurrence file."""
    if occurrence is not None:
        return _occurrence_rates(rows, first, occurrence)
    if "rate" not in rows or np.isnan(rows["rate"]).all():
        raise InputError(
            f"{rows.place}: there are neither rates nor years. Name their column, as in "
            "columns={'rate': header} or columns={'year': header}, or give an occurrence file "
            "as occurrence=, with years="
        )
    missing = np.isnan(rows["rate"])
    if missing.any():
        raise InputError(f"{rows.where(missing.argmax())}: the rate is missing")
    if rows.options.years is not None:
        rows.notes.append("years is not used, as the table has rates")
    rates = shared_value(rows, "rate", numbers, first, "event")
    del rows.columns["rate"]
    return rates


def _occurrence_rates(rows: Rows, first: Array, occurrence: Any) -> Array:
    """An event's rate is the number of its occurrences over the number of years."""
    options = rows.options
    events = []
    years = []
    label = "the occurrence table"
    with opened(occurrence, label, lambda row: header_score(row, ()), options.encoding, None) as source:
        with located(source.place):
            found = find_roles(source.header, {})
            if not {"event", "year"} <= set(found.roles) or "loss" in found.roles:
                raise InputError("an occurrence file has the columns event_id and period_no, and no losses")
        layout = Header(found.headers, {role: found.roles[role] for role in ("event", "year")}, oasis=True)
        for cells in blocks_of(source, layout, options.decimal):
            cells.refuse_totals()
            events.append(cells.names("event").cast(pa.large_string()))
            years.append(cells.wholes("year"))
    if not events:
        raise InputError(f"{source.place}: there are no rows below the header")
    lowest, highest = min(map(np.min, years)), max(map(np.max, years))
    if options.years is None or highest - lowest >= options.years:
        raise InputError(
            f"{source.place}: give years=, the number of years that were simulated, the empty ones too; "
            f"the file's periods run from {lowest} to {highest}"
        )
    counted = pc.value_counts(pa.chunked_array(events))
    ids = pa.array(rows["event"][first])
    ids = ids.cast(pa.large_string()) if rows.labels is None else rows.labels.take(ids)
    counts = np.asarray(counted.field("counts").take(pc.index_in(ids, counted.field("values"))).fill_null(0))
    if not counts.any():
        raise InputError(f"{source.place}: has none of the events of {rows.place}")
    if not counts.all():
        row = first[counts.argmin()]
        rows.warn(
            f"{rows.where(row)}: event {rows.event(row)} is not in {source.place}. "
            f"Such events ({np.count_nonzero(counts == 0):,} in all) get the rate 0"
        )
    rows.notes.append(f"the rates are counted in {source.place}")
    return counts / options.years
