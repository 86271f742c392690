"""Machines in a bad state: a damaged or full cache, no compiler, another numba."""

import errno
import importlib.util
import os
import subprocess
import sys

import numba
import pytest
from numba.core import caching, compiler_machinery, typed_passes

from netrisk.compiled import _jit
from tests.conftest import ROOT


def double(x):
    return 2 * x


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    _jit._say_once.cache_clear()
    return tmp_path


@pytest.mark.parametrize(("files", "content"), [("*.nbi", b""), ("*.nbi", b"\x80\x05junk"), ("*.nbc", b"")])
def test_a_damaged_cache_is_replaced(cache, capsys, files, content):
    assert _jit.kernel(double)(2) == 4
    (damaged,) = cache.rglob(files)
    damaged.write_bytes(content)
    assert _jit.kernel(double)(3) == 6
    assert "damaged file" in capsys.readouterr().err
    again = _jit.kernel(double)
    assert again(4) == 8
    assert sum(again.stats.cache_hits.values()) == 1


def test_a_full_cache_disk_costs_one_line(cache, capsys, monkeypatch):
    def full(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(caching.IndexDataCacheFile, "_open_for_write", full)
    compiled = _jit.kernel(double)
    assert (compiled(2), compiled(2.5)) == (4, 5)
    assert capsys.readouterr().err.count("No space left on device") == 1


def test_the_compact_pipeline_is_in_use():
    compiled = numba.njit(**_jit._OPTIONS)(double)
    assert compiled(2) == 4
    assert "optsize" in compiled.inspect_llvm(compiled.signatures[0])


@pytest.mark.parametrize(
    ("module", "name"), [(typed_passes, "NativeLowering"), (compiler_machinery, "register_pass")]
)
def test_the_stock_pipeline_is_used_if_numba_has_changed(cache, monkeypatch, module, name):
    specification = importlib.util.spec_from_file_location("other_jit", _jit.__file__)
    other = importlib.util.module_from_spec(specification)
    with monkeypatch.context() as changed:
        changed.delattr(module, name)
        changed.setattr("numba.core.event.register", None)
        specification.loader.exec_module(other)
    assert "pipeline_class" not in other._OPTIONS
    assert other.kernel(double)(2) == 4


def test_without_the_compiler_there_is_one_clear_line():
    command = [sys.executable, "-m", "netrisk", "run", "examples/star.toml", "--target", "I3"]
    done = subprocess.run(
        command, cwd=ROOT, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, capture_output=True, text=True
    )
    assert done.returncode == 1
    (line,) = done.stderr.splitlines()
    assert "NUMBA_DISABLE_JIT" in line
