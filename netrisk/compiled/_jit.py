"""How netrisk compiles with numba, and where the compiled code is cached.

Compiled functions release the GIL and run without numba's reference counting, whose atomic
operations would cost more than the arithmetic and make threads contend. So they cannot allocate:
the caller passes in every array.

Whatever here reaches into numba's internals only saves time, and is left out if they have moved.
"""

import functools
import hashlib
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Any, NoReturn, TypeVar

import numba
import numpy as np

F = TypeVar("F", bound=Callable[..., Any])

_MOVED = (ImportError, AttributeError, TypeError, ValueError)  # What using a changed internal raises.


def _compact_pipeline() -> dict[str, Any]:
    """The option for numba's pipeline with LLVM told not to unroll or vectorise loops.

    Most loops here run a few times, so their set-up would cost more than it saves, and takes long
    to compile. The long ones use ``_lanes``.
    """
    from numba.core import compiler, compiler_machinery, lowering, typed_passes

    class Lower(lowering.Lower):
        def pre_lower(self) -> None:
            super().pre_lower()
            with suppress(*_MOVED):
                self.function.attributes.add("optsize")

    @compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
    class CompactLowering(typed_passes.NativeLowering):
        _name = "netrisk_compact_lowering"
        lowering_class = Lower

    class Compact(compiler.Compiler):
        def define_pipelines(self) -> list[Any]:
            try:
                (manager,) = super().define_pipelines()
                manager.passes = [
                    (CompactLowering if step is typed_passes.NativeLowering else step, description)
                    for step, description in manager.passes
                ]
                manager.finalize()
            except _MOVED:
                return super().define_pipelines()
            return [manager]

    return {"pipeline_class": Compact}


def _undocumented(**options: bool) -> dict[str, Any]:
    """Those of the options that this version of numba knows."""
    try:
        from numba.core.options import DefaultOptions
    except _MOVED:
        return {}
    return {name: value for name, value in options.items() if hasattr(DefaultOptions, name)}


_OPTIONS = {"nogil": True, "error_model": "numpy", **_undocumented(_nrt=False, no_cfunc_wrapper=True)}
with suppress(*_MOVED):
    _OPTIONS |= _compact_pipeline()
_INNER = _OPTIONS | _undocumented(no_cpython_wrapper=True)
_INLINE = _INNER | {"fastmath": {"contract"}} | _undocumented(forceinline=True)


def inner(function: F) -> F:
    """Compile a function that only other compiled functions call."""
    return numba.njit(**_INNER)(function)


def inline(function: F) -> F:
    """Like ``inner``, for a small or hot function that is merged into its callers."""
    return numba.njit(**_INLINE)(function)


def kernel(function: F) -> F:
    """Compile a function that Python calls, and cache it on disk where a folder is writable.

    numba checks only the function's own file for changes. The cache folder is therefore named
    after all else that its code depends on: see ``_stamp``.
    """
    if numba.config.DISABLE_JIT:
        return _refusing(function)
    return _cached(numba.njit(**_OPTIONS)(function), function)


def c_function(function: Callable[..., Any], signature: Any) -> Any:
    """Compile a function with C's calling convention, cached like a kernel. It has an ``address``."""
    if numba.config.DISABLE_JIT:
        _refusing(function)()
    options = {name: value for name, value in _OPTIONS.items() if name not in ("nogil", "no_cfunc_wrapper")}
    try:
        from numba.core.ccallback import CFunc
        from numba.core.compiler import Compiler

        own = dict(options)
        pipeline = own.pop("pipeline_class", Compiler)
        compiled = CFunc(function, (signature.args, signature.return_type), {}, own, pipeline)
    except _MOVED:
        return numba.cfunc(signature, **options)(function)
    _cached(compiled, function).compile()
    return compiled


def _cached(compiled: Any, function: Callable[..., Any]) -> Any:
    users_choice = numba.config.CACHE_DIR
    base = users_choice or os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    numba.config.CACHE_DIR = os.path.join(base, "netrisk", _stamp(function.__module__))
    try:
        compiled.enable_caching()
    except (RuntimeError, OSError):  # Nowhere to write: compile in every process instead.
        pass
    finally:
        numba.config.CACHE_DIR = users_choice
    with suppress(*_MOVED):
        compiled._cache = _ForgivingCache(compiled._cache)
    return compiled


def _refusing(function: Callable[..., Any]) -> Any:
    """A stand-in for a kernel. Kernels use vector instructions, which plain Python cannot run."""

    @functools.wraps(function)
    def refuse(*arguments: Any, **keywords: Any) -> NoReturn:
        raise OSError("NUMBA_DISABLE_JIT is set, but netrisk cannot run without compiling; unset it")

    return refuse


class _ForgivingCache:
    """numba's cache of one function, in which a damaged file or a full disk costs only time."""

    def __init__(self, cache: Any) -> None:
        self._cache = cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def load_overload(self, *arguments: Any, **keywords: Any) -> Any:
        try:
            return self._cache.load_overload(*arguments, **keywords)
        except Exception:  # Unpickling a damaged file can raise anything.
            _say_once("netrisk found a damaged file in its cache, and will replace it.")
            with suppress(OSError):
                self._cache.flush()
            return None

    def save_overload(self, *arguments: Any, **keywords: Any) -> None:
        try:
            self._cache.save_overload(*arguments, **keywords)
        except Exception as error:  # Saving reads the index first, which may still be damaged.
            reason = getattr(error, "strerror", None) or type(error).__name__
            _say_once(
                f"netrisk cannot write to its cache ({reason}), so the next run will compile again; "
                "NUMBA_CACHE_DIR names another folder for it."
            )


@functools.cache
def _stamp(module: str) -> str:
    """A digest of all that a module's compiled code can depend on.

    That is its text, the values of its constants, wherever they were defined, and the stamp of each module
    from which it has taken compiled code or a type. It is taken at the module's first kernel, so constants
    belong above that.
    """
    digest = hashlib.sha256(Path(str(sys.modules[module].__file__)).read_bytes())
    homes = set()
    for name, value in _globals(sys.modules[module]):
        digest.update(_constant(name, value))
        if isinstance(value, ModuleType) and _package(value.__name__) == _package(module):
            for member, held in _globals(value):
                digest.update(_constant(f"{name}.{member}", held))
                homes.add(_compiled_home(held, _package(module)))
        homes.add(_compiled_home(value, _package(module)))
    for home in sorted(homes - {"", module}):
        digest.update(_stamp(home).encode())
    return digest.hexdigest()[:16]


def _package(module: str) -> str:
    return module.partition(".")[0]


def _globals(module: ModuleType) -> list[tuple[str, Any]]:
    found = vars(module)
    return [(name, found[name]) for name in sorted(found) if not name.startswith("__")]


def _constant(name: str, value: Any) -> bytes:
    """A value that numba would build into the code, as bytes. Any other gives none."""
    if isinstance(value, np.ndarray):
        return f"{name} {value.dtype} {value.shape}".encode() + value.tobytes()
    if isinstance(value, tuple):
        return b"".join(_constant(f"{name}[{place}]", part) for place, part in enumerate(value))
    if isinstance(value, int | float | complex | str | bytes | np.generic | np.dtype):
        return f"{name} {value!r}".encode()
    return b""


def _compiled_home(value: Any, package: str) -> str:
    """The module of the package that defines a compiled function, or a compiled module's helper or type."""
    home = getattr(value, "__module__", None)
    if not isinstance(home, str) or _package(home) != package:
        return ""
    return home if hasattr(value, "py_func") or home.rpartition(".")[2].startswith("_") else ""


@functools.cache
def _say_once(message: str) -> None:
    print(message, file=sys.stderr)


def _announce_compiling() -> None:
    """Have the user told, once, why the first run is slow."""
    from numba.core import event

    class Notice(event.Listener):
        def on_start(self, started: Any) -> None:
            with suppress(KeyError, *_MOVED):
                if str(started.data["dispatcher"].py_func.__module__).startswith("netrisk."):
                    _say_once("netrisk is compiling its kernels; later runs will start at once.")

        def on_end(self, ended: Any) -> None:
            pass

    event.register("numba:compile", Notice())


with suppress(*_MOVED):
    _announce_compiling()
