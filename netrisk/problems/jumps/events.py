"""Events on a path: the built-in ones, and a user's Python or numba function."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
from numba.extending import is_jitted

from netrisk.models.checks import Array
from netrisk.models.errors import InputError
from netrisk.models.fluid import FluidNetwork
from netrisk.models.processes import Process, RandomWalk
from netrisk.problems.jumps._events import FLUID, Fluid, Orders, flow, judge_batch
from netrisk.problems.jumps._paths import Jumped, Tables, draw_jumps, trace

_CACHED_RATES = 4093


def _buffers(tables: Tables, jumped: Jumped) -> tuple[Array, Array]:
    return np.empty(len(jumped.sizes)), np.empty((len(jumped.sizes), len(tables.drift)))


class Event:
    label = "value"
    marks: tuple[tuple[str, float], ...] = ()  # levels to draw in a plot

    def judge(self, tables: Tables, jumped: Jumped, key: int, orders: Orders) -> Array:
        """Whether the event happens in each sample of a batch."""
        raise NotImplementedError

    def shown(self, tables: Tables, jumped: Jumped) -> tuple[Array, Array]:
        """The times and values to plot for the current jumps."""
        times, path = _buffers(tables, jumped)
        rows = trace(tables, jumped, times, path)
        return times[:rows], path[:rows]


@dataclass
class BuiltIn(Event):
    kind: int
    terms: tuple[float, ...]
    label: str
    marks: tuple[tuple[str, float], ...]
    network: FluidNetwork | None = None
    inside: Array | None = None

    def _fluid(self) -> Fluid:
        if self.network is None:
            service, routing, inside = np.zeros(0), np.zeros((0, 0)), np.zeros(0)
        else:
            service, routing, inside = (
                self.network.service.copy(),
                self.network.routing.copy(),
                np.array(self.inside, float),
            )
        cache = np.full(_CACHED_RATES, -1), np.empty((_CACHED_RATES, 2 * len(service)))
        return Fluid(service, routing, inside, np.zeros(len(service)), *cache)

    def judge(self, tables: Tables, jumped: Jumped, key: int, orders: Orders) -> Array:
        out = np.empty(len(orders.components), bool)
        judge_batch(tables, jumped, key, orders, self.kind, np.array(self.terms), self._fluid(), out)
        return out

    def shown(self, tables: Tables, jumped: Jumped) -> tuple[Array, Array]:
        if self.kind != FLUID:
            return super().shown(tables, jumped)
        record = np.empty(401)
        flow(self._fluid(), jumped, tables.slices[-1], record)
        return np.linspace(0, tables.slices[-1], len(record)), record[:, None]


@functools.lru_cache(maxsize=32)
def _driver(event: Any, walk: bool, flat: bool) -> Callable[..., None]:
    """A loop over a batch that calls the event, compiled if the event is."""
    build = numba.njit(nogil=True) if is_jitted(event) else lambda function: function
    shape = build((lambda path: path[:, 0]) if flat else (lambda path: path))
    call = build(
        (lambda times, path: event(shape(path))) if walk else (lambda times, path: event(times, shape(path)))
    )

    def judge(
        tables: Tables, jumped: Jumped, key: int, orders: Orders, times: Array, path: Array, out: Array
    ) -> None:
        for k in range(out.size):
            draw_jumps(
                tables,
                jumped,
                key,
                k,
                orders.components[k],
                orders.counts[k],
                orders.planted[k],
                orders.seen[k],
            )
            rows = trace(tables, jumped, times, path)
            out[k] = call(times[:rows], path[:rows])

    return build(judge)


@dataclass
class Function(Event):
    event: Callable[..., Any]
    flat: bool

    def check(self, process: Process) -> None:
        """Try the function on a path that stays at 0, so that a wrong one fails at once and clearly."""
        walk = isinstance(process, RandomWalk)
        path = np.zeros((int(process.horizon) + 1 if walk else 2, len(process.laws)))
        arguments = (np.array([0, process.horizon]), path[:, 0] if self.flat else path)[walk:]
        try:
            inspect.signature(getattr(self.event, "py_func", self.event)).bind(*arguments)
        except TypeError:
            raise InputError(
                f"event must be a function of {'the path' if walk else 'the times and the path'}"
            ) from None
        if not isinstance(answer := self.event(*arguments), bool | np.bool_):
            raise InputError(f"event must return True or False, not {type(answer).__name__}")

    def judge(self, tables: Tables, jumped: Jumped, key: int, orders: Orders) -> Array:
        out = np.empty(len(orders.components), bool)
        _driver(self.event, tables.walk, self.flat)(
            tables, jumped, key, orders, *_buffers(tables, jumped), out
        )
        return out
