"""How netrisk compiles with numba, and where the compiled code is cached.

Compiled functions release the GIL and run without numba's reference counting, whose atomic
operations would cost more than the arithmetic and make threads contend. So they cannot allocate:
the caller passes in every array.
"""

import functools
import hashlib
import os
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import compiler, compiler_machinery, event, lowering, typed_passes

F = TypeVar("F", bound=Callable[..., Any])


class _Lower(lowering.Lower):
    def pre_lower(self) -> None:
        super().pre_lower()
        self.function.attributes.add("optsize")


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _CompactLowering(typed_passes.NativeLowering):
    _name = "netrisk_compact_lowering"
    lowering_class = _Lower


class _Compact(compiler.CompilerBase):
    """numba's pipeline, with LLVM told not to unroll or vectorise loops.

    Most loops here run a few times, so their set-up would cost more than it saves, and takes long
    to compile. The long ones use ``_lanes``.
    """

    def define_pipelines(self) -> list[Any]:
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        manager.passes = [
            (_CompactLowering if p is typed_passes.NativeLowering else p, d) for p, d in manager.passes
        ]
        manager.finalize()
        return [manager]


_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "_nrt": False,
    "no_cfunc_wrapper": True,
    "pipeline_class": _Compact,
}


def inner(function: F) -> F:
    """Compile a function that only other compiled functions call."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def inline(function: F) -> F:
    """Like ``inner``, for a small or hot function that is merged into its callers."""
    return numba.njit(no_cpython_wrapper=True, forceinline=True, fastmath={"contract"}, **_OPTIONS)(function)


def kernel(function: F) -> F:
    """Compile a function that Python calls, and cache it on disk where a folder is writable.

    numba checks only the function's own file for changes. The cache folder is therefore named
    after the text of every compiled module that this one imports.
    """
    compiled = numba.njit(**_OPTIONS)(function)
    users_choice = numba.config.CACHE_DIR
    base = users_choice or os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    numba.config.CACHE_DIR = os.path.join(base, "netrisk", _stamp(function.__module__))
    try:
        compiled.enable_caching()
    except RuntimeError:  # Nowhere to write: compile in every process instead.
        pass
    finally:
        numba.config.CACHE_DIR = users_choice
    return compiled


@functools.cache
def _stamp(module: str) -> str:
    source = Path(str(sys.modules[module].__file__)).read_bytes()
    imported = re.findall(rb"^from (netrisk(?:\.\w+)+\._\w+) import", source, re.MULTILINE)
    stamps = "".join(_stamp(name.decode()) for name in imported)
    return hashlib.sha256(source + stamps.encode()).hexdigest()[:16]


class _CompileNotice(event.Listener):
    """Tell the user, once, why the first run is slow."""

    told = False

    def on_start(self, started: Any) -> None:
        function = started.data["dispatcher"].py_func
        if not self.told and str(function.__module__).startswith("netrisk."):
            self.told = True
            print("netrisk is compiling its kernels; later runs will start at once.", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
