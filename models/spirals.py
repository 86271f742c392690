"""The rules for cycles of treaties, which keep the least fixed point of every loss in existence."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence

import networkx as nx

from netrisk.models import checks
from netrisk.models.contracts import Treaty


def franchise_words(cedent: str, cycle: Collection[str]) -> str:
    """The refusal of a franchise on a cycle."""
    return (
        f"{cedent!r} has a treaty with a franchise and lies on a cycle of treaties "
        f"({checks.listed(sorted(cycle))}), where the jump at a franchise can leave no consistent "
        "amounts; use a deductible instead"
    )


def _slopes(treaties: Sequence[Treaty], kind: str, label: str | None) -> dict[str, float]:
    """What each reinsurer takes of one more unit of a cedent's loss, once all limits are used up."""
    levels = defaultdict(list)
    for treaty in treaties:
        uncapped = math.isinf(treaty.annual_limit) and (kind == "attritional" or math.isinf(treaty.limit))
        if uncapped and treaty.event is None and treaty.sees(kind, label):
            levels[treaty.priority].append(treaty)
    slopes: dict[str, float] = defaultdict(float)
    left = 1.0
    for priority in sorted(levels):
        entering = left
        for treaty in levels[priority]:
            slopes[treaty.reinsurer] += entering * treaty.share * treaty.ceded
            left -= entering * treaty.share * treaty.ceded
        if left <= checks.SHARE_TOLERANCE:
            break
    return slopes


def _closed_ring(slopes: Mapping[str, Mapping[str, float]]) -> set[str]:
    """Companies that pass the whole of a large loss among themselves, if there are any.

    No row of the slopes adds up to more than 1. The spectral radius of such a matrix is 1 exactly when
    some strongly connected set has rows that add up to 1 within it, so no eigenvalue is needed.
    """
    graph = nx.DiGraph((cedent, reinsurer) for cedent, row in slopes.items() for reinsurer in row)
    for ring in nx.strongly_connected_components(graph):
        kept_inside = (
            sum(x for name, x in slopes.get(member, {}).items() if name in ring) for member in ring
        )
        if all(total >= 1 - checks.SHARE_TOLERANCE for total in kept_inside):
            return ring
    return set()


def _ring_once_others_leave(
    programmes: Mapping[str, Sequence[Treaty]], kind: str, label: str | None
) -> set[str]:
    """Companies that would pass the whole of a large loss among themselves if all other treaties lapsed."""
    ring = set(programmes)
    while True:
        inside = {name: [t for t in programmes[name] if t.reinsurer in ring] for name in ring}
        passed = {name: sum(_slopes(own, kind, label).values()) for name, own in inside.items()}
        closed = {name for name in ring if passed[name] >= 1 - checks.SHARE_TOLERANCE}
        if closed == ring:
            return ring
        ring = closed


def spiral_problems(
    treaties: Sequence[Treaty], kinds: Mapping[str, str], attritional: Iterable[str | None], lapsing: bool
) -> Iterator[str]:
    """What is wrong with the cycles among the treaties of companies that also assume.

    ``kinds`` has each label's kind of occurrence, and ``attritional`` the labels with attritional losses.
    ``lapsing`` says that a failed company's treaties lapse within the horizon.
    """
    graph = nx.DiGraph((treaty.cedent, treaty.reinsurer) for treaty in treaties)
    cycles = [ring for ring in nx.strongly_connected_components(graph) if len(ring) > 1]
    cycle_of = {name: ring for ring in cycles for name in ring}
    programmes = defaultdict(list)
    for treaty in treaties:
        if treaty.cedent in cycle_of:
            programmes[treaty.cedent].append(treaty)
    for cedent, own in programmes.items():
        if any(treaty.franchise for treaty in own):
            yield franchise_words(cedent, cycle_of[cedent])
    # Labels that none of these treaties names all fare alike, and None stands for them.
    named = dict.fromkeys(label for own in programmes.values() for t in own for label in t.covers or ())
    cases: list[tuple[str, str | None]] = [("claim", None), ("event", None)]
    cases += [(kinds[label], label) for label in named if label in kinds]
    cases += dict.fromkeys(("attritional", label if label in named else None) for label in attritional)
    for kind, label in cases:
        ring = _closed_ring({cedent: _slopes(own, kind, label) for cedent, own in programmes.items()})
        when = ""
        if lapsing and not ring:
            ring, when = _ring_once_others_leave(programmes, kind, label), " once other reinsurers have left"
        if ring:
            loss = {"claim": "claim", "event": "event", "attritional": "attritional loss"}[kind]
            loss += "" if label is None else f" of {label!r}"
            cap = "an aggregate_limit" if kind == "attritional" else "a limit"
            yield (
                f"the uncapped treaties of {checks.listed(sorted(ring), 20)} pass the whole of a large "
                f"{loss} round a cycle{when} (their slopes have a spectral radius of 1), so it could "
                f"grow without end; give one of them {cap} or a smaller share"
            )
            return
