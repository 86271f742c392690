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


KERNELS = {
    "imported": "from shop.rates import RATE\n@kernel\ndef priced(x):\n    return RATE * x",
    "attribute": "from shop import rates\n@kernel\ndef priced(x):\n    return rates.RATE * x",
    "derived": "from shop.rates import rate\nTABLE = np.array([rate()])\n"
    "@kernel\ndef priced(x):\n    return TABLE[0] * x",
    "callee": "from shop._middle import scaled\n@kernel\ndef priced(x):\n    return scaled(x)",
}


def test_no_kernel_outlives_an_edit_to_a_constant_in_another_file(cache, tmp_path, monkeypatch):
    shop, head = tmp_path / "shop", "import numpy as np\nfrom netrisk.compiled._jit import inner, kernel\n"
    shop.mkdir()
    callee = "from shop.rates import RATE\n@inner\ndef scaled(x):\n    return RATE * x"
    for name, text in (KERNELS | {"middle": callee}).items():
        (shop / f"_{name}.py").write_text(head + text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def results(rate, remark=""):
        (shop / "rates.py").write_text(f"RATE = {rate}\ndef rate():\n    return RATE  # {remark}")
        _jit._stamp.cache_clear()
        for name in [name for name in sys.modules if name.partition(".")[0] == "shop"]:
            del sys.modules[name]
        kernels = [importlib.import_module(f"shop._{name}").priced for name in KERNELS]
        return [(each(1.0), sum(each.stats.cache_hits.values())) for each in kernels]

    assert results(2.0) == [(2.0, 0)] * len(KERNELS)
    assert results(3.0) == [(3.0, 0)] * len(KERNELS)
    assert results(3.0, "An edit that changes no constant costs nothing.") == [(3.0, 1)] * len(KERNELS)


def test_a_stamp_is_the_same_in_every_process():
    code = "import netrisk.compiled._jit as j; print(j._stamp('netrisk.market.rules._steps'))"
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    assert done.stdout.strip() == _jit._stamp("netrisk.market.rules._steps")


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
