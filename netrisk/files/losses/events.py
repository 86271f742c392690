"""Join the rows of loss files into events, each with at most one loss for each company."""

from typing import Any

import numpy as np

from netrisk.files.losses.rows import Rows
from netrisk.models import checks
from netrisk.models.checks import Array
from netrisk.models.errors import InputError
from netrisk.models.loss_table import largest_deviation

FEASIBLE_SHARE = 0.99
"""A deviation that no beta law has is cut to this share of the largest, at which the law has two points."""

AGREEMENT = 1e-6
"""Two files may round one rate or weight differently, by this fraction."""

_TIME = ("year", "sample", "date", "order")
_ROWS_NAMED = 5


def name_companies(rows: Rows) -> tuple[list[str], Array]:
    """The companies, and each key's position among them. Rows that the user leaves out are dropped."""
    given = rows.options.companies
    keys = [owner or key for owner, key in rows.keys]
    if given:
        for code, key in enumerate(keys):
            if key not in given:
                found = np.flatnonzero(rows["key"] == code)
                place = rows.where(found[0]) if len(found) else rows.place
                raise InputError(
                    f"{place}: companies has no name for {key!r}, "
                    f"only for {checks.listed(given)}; add it, with the name '' to leave its rows out"
                )
        known = dict.fromkeys(keys)
        for key in given:
            if key not in known:
                raise InputError(
                    f"{rows.place}: companies has the key {key!r}, but no row has; "
                    f"the keys are {checks.listed(known)}"
                )
    names = [given.get(key, key) for key in keys]
    companies = sorted(set(names) - {""})
    positions = {name: k for k, name in enumerate(companies)}
    company_of_key = np.array([positions.get(name, -1) for name in names], np.int32)
    rows.keep(company_of_key[rows["key"]] >= 0)
    if not len(rows):
        raise InputError(f"{rows.place}: companies leaves out every row")
    return companies, company_of_key


def refuse_last_total(rows: Rows) -> None:
    """Refuse a file's last row if its id alone is text and its loss is the sum of the others."""
    if rows.labels is None:
        return
    for file in range(len(rows.places)):
        own = np.flatnonzero(rows["file"] == file)
        if len(own) > 2 and not str(rows.event(own[-1])).isdigit() and str(rows.event(own[-2])).isdigit():
            loss = rows["loss"][own]
            if loss[-1] > 0 and np.isclose(loss[-1], loss[:-1].sum(), rtol=AGREEMENT, atol=0):
                raise InputError(
                    f"{rows.where(own[-1])}: the loss of {rows.event(own[-1])!r} is the total of the rows "
                    "above it; delete the row"
                )


def _varying(rows: Rows, roles: tuple[str, ...]) -> list[Array]:
    return [rows[role] for role in roles if role in rows and rows[role].min() != rows[role].max()]


def _sorted(columns: list[Array], count: int) -> Array:
    """The stable order by the columns, of which the first counts most."""
    if not columns:
        return np.arange(count, dtype=np.int32)
    return np.lexsort(columns[::-1]).astype(np.int32)


def changes(columns: list[Array], order: Array) -> Array:
    """Whether each row, taken in ``order``, differs from the one before it."""
    changed = np.zeros(len(order), bool)
    changed[0] = True
    for column in columns:
        values = column[order]
        changed[1:] |= values[1:] != values[:-1]
    return changed


def number_events(rows: Rows) -> tuple[Array, Array]:
    """Each row's event, counted in the order in which the events are played, and each event's first row."""
    identity = _varying(rows, (*_TIME, "event", "repeat"))
    order = _sorted([*identity, *_varying(rows, ("key",))], len(rows))
    opens = changes(identity, order)
    repeated = ~opens & ~changes([rows["key"]], order)
    if repeated.any() and _separates_repeats(rows, order, repeated):
        position = np.arange(len(rows), dtype=np.int32)
        rows.columns["repeat"] = np.empty(len(rows), np.int32)
        rows["repeat"][order] = position - np.maximum.accumulate(np.where(repeated, 0, position))
        del order, position
        return number_events(rows)
    first = np.minimum.reduceat(order, np.flatnonzero(opens))
    ties = [rows["event"][first], first] if _in_order_of_ids(rows) else [first]
    played = _sorted([*(column[first] for column in _varying(rows, _TIME)), *ties], len(first))
    rank = np.empty(len(first), np.int32)
    rank[played] = np.arange(len(first), dtype=np.int32)
    numbers = np.empty(len(rows), np.int32)
    numbers[order] = rank[np.cumsum(opens, dtype=np.int32) - 1]
    return numbers, first[played]


def _in_order_of_ids(rows: Rows) -> bool:
    """Whether several files all list each year's events by rising id. That is then their joint order too."""
    if len(rows.places) == 1 or "event" not in rows or rows.labels is not None:
        return False
    opens = changes(_varying(rows, ("file", "key", *_TIME)), np.arange(len(rows), dtype=np.int32))
    return bool((opens[1:] | (rows["event"][1:] >= rows["event"][:-1])).all())


def _separates_repeats(rows: Rows, order: Array, repeated: Array) -> bool:
    """Whether rows with one event, time and key are separate occurrences, and not parts to add up."""
    choice = rows.options.repeats
    if choice == "add":
        return False
    if "year" in rows and (choice == "separate" or "event" not in rows):
        return True
    at = np.flatnonzero(repeated)
    later, earlier = order[at], order[at - 1]
    if "year" in rows:
        copied = rows["loss"][later] == rows["loss"][earlier]
        if not copied.any() and not rows.oasis:
            rows.warn(
                f"{rows.where(later[0])}: event {rows.event(later[0])} comes again in its year, with another "
                f"loss. Such rows ({len(at):,} in all) are read as separate occurrences; "
                "repeats='separate' confirms that, and repeats='add' adds them up"
            )
            return True
        if copied.any():
            later, earlier = later[copied], earlier[copied]
    k = later.argmin()
    mends = "repeats='add' if the rows are parts of one loss"
    if "year" in rows:
        mends += ", or repeats='separate' if the event occurs twice"
    raise InputError(
        f"{rows.where(later[k])}: event {rows.event(later[k])} is listed twice for one company, "
        f"here and in {rows.where(earlier[k])}; delete one row, or give {mends}"
    )


def refuse_shifted_dates(rows: Rows) -> None:
    """Refuse an event that two companies have once in a year, on different dates: it would not be joined."""
    if "event" not in rows or len(rows.keys) == 1 or not _varying(rows, ("date",)):
        return
    identity = _varying(rows, ("year", "sample", "event"))
    order = _sorted([*identity, rows["key"]], len(rows))
    opens = changes(identity, order)
    group = np.cumsum(opens, dtype=np.int32)
    recurs = np.zeros(group[-1] + 1, bool)
    recurs[group[~opens & ~changes([rows["key"]], order)]] = True
    shifted = ~opens & ~recurs[group] & changes([rows["date"]], order)
    if shifted.any() and rows.options.repeats != "separate":
        at = shifted.argmax()
        raise InputError(
            f"{rows.where(order[at])}: event {rows.event(order[at])} has another date in "
            f"{rows.where(order[at - 1])}; mend it, or give repeats='separate' if the event occurs twice"
        )


def shared_value(rows: Rows, role: str, groups: Array, first: Array, owner: str) -> Array:
    """The value of ``role`` that all rows of a group share, given each row's group and each group's first."""
    values = rows[role][first]
    expected = values[groups]
    unequal = np.flatnonzero(rows[role] != expected)
    differing = unequal[~np.isclose(rows[role][unequal], expected[unequal], rtol=AGREEMENT, atol=0)]
    if len(differing):
        row = differing[0]
        raise InputError(
            f"{rows.where(row)}: the {role} is {rows[role][row]:.10g}, but the same {owner} has "
            f"{expected[row]:.10g} in {rows.where(first[groups[row]])}"
        )
    return values


def mend_betas(rows: Rows) -> None:
    """Report the rows that have no beta law, and cut their deviations so that they keep their mean."""
    if "exposure" not in rows:
        return
    for role in ("sd_independent", "sd_correlated"):
        rows.columns.setdefault(role, np.zeros(len(rows)))
    deviation = rows["sd_independent"] + rows["sd_correlated"]
    largest = largest_deviation(rows["loss"], rows["exposure"])
    bad = np.flatnonzero((deviation > 0) & (deviation >= largest))
    if not len(bad):
        return
    for role in ("sd_independent", "sd_correlated"):
        rows[role][bad] *= FEASIBLE_SHARE * largest[bad] / deviation[bad]
    named = [
        rows.where(row) + (f" (event {rows.event(row)})" if "event" in rows else "")
        for row in bad[:_ROWS_NAMED]
    ]
    more = f" and {len(bad) - _ROWS_NAMED:,} more rows" if len(bad) > _ROWS_NAMED else ""
    rows.warn(
        f"{'; '.join(named)}{more}: no beta law has this mean, exposure and deviation. The mean is kept, and "
        f"the deviation is cut to {FEASIBLE_SHARE:.0%} of √(mean × (exposure − mean)), or to 0 if the mean "
        "is not below the exposure"
    )


def losses_by_company(rows: Rows, numbers: Array, company_of_key: Array) -> dict[str, Any]:
    """The table's rows. The arrays are taken out of ``rows``, so that they are not held twice.

    Parts of one company's loss add up, the independent deviations as a root of squares.
    """
    company = company_of_key[rows["key"]]
    order = _sorted([numbers.astype(np.int64) * len(company_of_key) + company], len(numbers))
    opens = changes([numbers, company], order)
    kept = order[opens]
    counts = np.bincount(numbers[kept])
    arrays = {"company": company[kept], "starts": np.concatenate([[0], np.cumsum(counts)])}
    if len(kept) < len(order) and "exposure" in rows:
        np.maximum(rows["exposure"], rows["loss"], out=rows["exposure"])
    for role in ("loss", "exposure", "sd_independent", "sd_correlated"):
        if role in rows:
            values = rows.columns.pop(role)[order]
            add = np.hypot if role == "sd_independent" else np.add
            arrays[role] = values if len(kept) == len(order) else add.reduceat(values, np.flatnonzero(opens))
    if len(kept) < len(order):
        rows.notes.append(
            f"{len(order) - len(kept):,} rows are added to others of the same event and company"
        )
    return arrays
