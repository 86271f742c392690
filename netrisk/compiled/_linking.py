"""Tools that keep large kernels quick to compile and to call.

numba passes a named tuple of arrays by copying every word of it, and it optimises a function again
inside each kernel that calls it. ``by_reference`` passes such a tuple as one pointer, and a ``shared``
function is compiled once and then called by its address. ``call_address`` calls a user's.
"""

import hashlib
import inspect
import threading
from collections import defaultdict
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_getattr_generic,
    models,
    register_model,
)

from netrisk.compiled._jit import c_function, inline

F = TypeVar("F", bound=Callable[..., Any])

_BYTES = ir.IntType(8).as_pointer()
_WORD_BYTES = 8
_SCALARS = {int: types.int64, float: types.float64, None: types.void}


class _Reference(types.Type):
    """The address of a named tuple. Its fields read as the tuple's own do."""

    def __init__(self, bundle: Any) -> None:
        self.bundle = bundle
        digest = hashlib.sha256(str(bundle).encode()).hexdigest()[:12]
        super().__init__(f"{bundle.instance_class.__name__}_{digest}")


@register_model(_Reference)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Reference) -> None:
        super().__init__(manager, kind, _BYTES)


def _size(context: Any, kind: Any) -> int:
    if isinstance(kind, types.BaseNamedTuple):
        return sum(_size(context, field) for field in kind)
    return -(-context.get_abi_sizeof(context.get_value_type(kind)) // _WORD_BYTES) * _WORD_BYTES


def _offset(builder: Any, address: Any, offset: int) -> Any:
    return builder.gep(address, [ir.IntType(64)(offset)], inbounds=True)


def _store(context: Any, builder: Any, kind: Any, value: Any, address: Any) -> None:
    if not isinstance(kind, types.BaseNamedTuple):
        builder.store(value, builder.bitcast(address, value.type.as_pointer()))
        return
    offset = 0
    for place, field in enumerate(kind):
        _store(
            context, builder, field, builder.extract_value(value, place), _offset(builder, address, offset)
        )
        offset += _size(context, field)


@intrinsic
def by_reference(_: Any, bundle: Any) -> Any:
    """Copy a named tuple to the caller's stack, and give its address. Call it once, atop a kernel."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        words = cgutils.alloca_once(builder, ir.IntType(64), _size(context, bundle) // _WORD_BYTES)
        address = builder.bitcast(words, _BYTES)
        _store(context, builder, bundle, values[0], address)
        return address

    return _Reference(bundle)(bundle), generate


@infer_getattr
class _Fields(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:
        if name not in reference.bundle.fields:
            return None
        field = reference.bundle[reference.bundle.fields.index(name)]
        return _Reference(field) if isinstance(field, types.BaseNamedTuple) else field


@lower_getattr_generic(_Reference)
def _load_field(context: Any, builder: Any, reference: _Reference, address: Any, name: str) -> Any:
    fields, place = list(reference.bundle), reference.bundle.fields.index(name)
    address = _offset(builder, address, sum(_size(context, field) for field in fields[:place]))
    if isinstance(fields[place], types.BaseNamedTuple):
        return address
    return builder.load(builder.bitcast(address, context.get_value_type(fields[place]).as_pointer()))


@intrinsic
def call_address(_: Any, address: Any, arrays: Any) -> Any:
    """Call the C function at an address with a pointer to each array of a tuple. It returns an integer."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = zip(arrays, cgutils.unpack_tuple(builder, values[1]), strict=True)
        pointers = [context.make_array(kind)(context, builder, array).data for kind, array in given]
        function = ir.FunctionType(ir.IntType(64), [pointer.type for pointer in pointers])
        return builder.call(builder.inttoptr(values[0], function.as_pointer()), pointers)

    return types.int64(address, arrays), generate


_UNLINKED: dict[type, list[tuple[str, Callable[..., Any]]]] = defaultdict(list)
_LINKED: list[Any] = []  # Compiled code lives only as long as its object does.
_LOCK = threading.Lock()


def shared(function: F) -> F:
    """Compile a function once, for all the kernels that call it.

    Its first argument is a reference, annotated with the tuple's class. The others, and the result, are
    annotated ``int`` or ``float``. ``link`` must have been called before any such kernel runs.
    """
    symbol = f"{function.__module__}.{function.__name__}"
    bundle = next(iter(inspect.signature(function).parameters.values())).annotation
    _UNLINKED[bundle].append((symbol, function))
    result, scalars = _annotated(function)

    @intrinsic
    def call(_: Any, arguments: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            reference, *rest = cgutils.unpack_tuple(builder, values[0])
            given = zip(rest, list(arguments)[1:], scalars, strict=True)
            words = [reference, *(context.cast(builder, *each) for each in given)]
            kind = ir.FunctionType(context.get_value_type(result), [word.type for word in words])
            return builder.call(cgutils.get_or_insert_function(builder.module, kind, symbol), words)

        return result(arguments), generate

    def caller(*arguments: Any) -> Any:
        return call(arguments)

    caller.__name__ = caller.__qualname__ = function.__name__
    compiled = inline(caller)
    compiled.__module__ = function.__module__  # The caches of its callers depend on that module.
    return cast(F, compiled)


def _annotated(function: Callable[..., Any]) -> tuple[Any, list[Any]]:
    signature = inspect.signature(function)
    scalars = [_SCALARS[parameter.annotation] for parameter in list(signature.parameters.values())[1:]]
    return _SCALARS[signature.return_annotation], scalars


def link(example: Any) -> None:
    """Compile, or load, the shared functions whose first argument is like ``example``."""
    with _LOCK:
        waiting = _UNLINKED[type(example)]
        while waiting:
            symbol, function = waiting[0]
            result, scalars = _annotated(function)
            _LINKED.append(c_function(function, result(_Reference(numba.typeof(example)), *scalars)))
            binding.add_symbol(symbol, _LINKED[-1].address)
            del waiting[0]
