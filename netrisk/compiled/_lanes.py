"""A block of 16 numbers as one value in compiled code.

LLVM turns its arithmetic into whatever vector instructions the processor has. Its own loop
vectoriser leaves long chains such as a log waiting on each other, and is two to three times slower.
Every function here also takes plain numbers, so one body serves both.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 16
_REAL, _WORD = ir.DoubleType(), ir.IntType(64)


def padded(size: int) -> int:
    """The size of a buffer that holds ``size`` numbers in whole blocks."""
    return -(-size // LANES) * LANES


class _Lanes(types.Type):
    def __init__(self, real: bool) -> None:
        self.real = real
        super().__init__("RealLanes" if real else "WordLanes")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, ir.VectorType(_REAL if kind.real else _WORD, LANES))


_REALS, _WORDS = _Lanes(True), _Lanes(False)


def _as(context: Any, builder: Any, value: Any, given: Any, wanted: Any) -> Any:
    """A number or block as the wanted type. A number is copied into every lane."""
    if isinstance(given, _Lanes):
        return value
    if not isinstance(wanted, _Lanes):
        return context.cast(builder, value, given, wanted)
    value = context.cast(builder, value, given, types.float64 if wanted.real else types.uint64)
    block = ir.Constant(context.get_value_type(wanted), ir.Undefined)
    block = builder.insert_element(block, value, ir.IntType(32)(0))
    return builder.shuffle_vector(block, block, ir.Constant(ir.VectorType(ir.IntType(32), LANES), None))


def _binary(on_reals: Callable[..., Any] | None, on_words: Callable[..., Any] | None = None) -> Any:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        plain = types.float64 if isinstance(a, types.Float) else types.uint64
        kind = next((t for t in (a, b) if isinstance(t, _Lanes)), plain)
        emit: Any = on_reals if kind in (_REALS, types.float64) else on_words

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pairs = zip(values, signature.args, strict=True)
            return emit(builder, *(_as(context, builder, value, given, kind) for value, given in pairs))

        return kind(a, b), generate

    return apply


def _operator(symbol: Any, real: str | None, word: str | None) -> None:
    apply = _binary(
        lambda builder, a, b: getattr(builder, str(real))(a, b, flags=("contract",)),
        lambda builder, a, b: getattr(builder, str(word))(a, b),
    )

    @overload(symbol, inline="never", jit_options={"forceinline": True})
    def on_lanes(a, b):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202 (numba compares the signatures)
        return (lambda a, b: apply(a, b)) if isinstance(a, _Lanes) or isinstance(b, _Lanes) else None


_operator(operator.add, "fadd", "add")
_operator(operator.sub, "fsub", "sub")
_operator(operator.mul, "fmul", "mul")
_operator(operator.truediv, "fdiv", None)
_operator(operator.and_, None, "and_")
_operator(operator.or_, None, "or_")
_operator(operator.xor, None, "xor")
_operator(operator.lshift, None, "shl")
_operator(operator.rshift, None, "lshr")

lesser = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
greater = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))


@intrinsic
def recast(_: Any, x: Any) -> Any:
    """The bits of a double as an unsigned word, or the other way round."""
    kind = {_REALS: _WORDS, _WORDS: _REALS, types.float64: types.uint64}.get(x, types.float64)
    return kind(x), lambda context, builder, _, values: builder.bitcast(
        values[0], context.get_value_type(kind)
    )


@intrinsic
def lane_numbers(_: Any) -> Any:
    """The words 1 to 16."""
    return _WORDS(), lambda *_: ir.Constant(ir.VectorType(_WORD, LANES), list(range(1, LANES + 1)))


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    at = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(array.data, [at]), ir.VectorType(_REAL, LANES).as_pointer())


@intrinsic
def load(_: Any, array: Any, at: Any) -> Any:
    """The block of a contiguous array of doubles that starts at an index. Bounds are not checked."""
    return _REALS(array, at), lambda context, builder, *call: builder.load(
        _address(context, builder, *call), align=8
    )


@intrinsic
def store(_: Any, array: Any, at: Any, block: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values), align=8)
        return context.get_dummy_value()

    return types.none(array, at, block), generate


@intrinsic
def first(_: Any, block: Any, count: Any) -> Any:
    """The block with every lane after the first ``count`` set to 0."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        limit = _as(context, builder, values[1], signature.args[1], _WORDS)
        inside = builder.icmp_signed("<", ir.Constant(limit.type, list(range(LANES))), limit)
        return builder.select(inside, values[0], ir.Constant(values[0].type, None))

    return _REALS(block, count), generate


@intrinsic
def total(_: Any, block: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(_REAL, [_REAL, values[0].type])
        reduce = cgutils.get_or_insert_function(builder.module, kind, f"llvm.vector.reduce.fadd.v{LANES}f64")
        return builder.call(reduce, [_REAL(-0.0), values[0]], fastmath=("reassoc",))

    return types.float64(block), generate
