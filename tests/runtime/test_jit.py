import importlib.util
import sys

import pytest
from numba.core import caching
from numba.core.registry import cpu_target

from bgsub.runtime import jit, kernel_cache

SOURCE = """
from bgsub.runtime.jit import kernel

@kernel
def double(x):
    return 2 * x
"""


@pytest.fixture
def compiles(tmp_path, monkeypatch):
    """Import and call a kernel afresh, and say whether it had to be compiled."""
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "doubling.py").write_text(SOURCE)

    def run():
        spec = importlib.util.spec_from_file_location("doubling", tmp_path / "doubling.py")
        module, notices = importlib.util.module_from_spec(spec), []
        monkeypatch.setitem(sys.modules, "doubling", module)
        spec.loader.exec_module(module)
        with jit.compiling_notice(lambda: notices.append("compiling")):
            assert module.double(21) == 42
        return bool(notices)

    return run


def test_only_the_first_run_compiles(compiles):
    assert [compiles(), compiles()] == [True, False]


def test_a_damaged_cache_is_made_anew(compiles, tmp_path):
    compiles()
    for file in (tmp_path / "cache").rglob("*.nb?"):
        file.write_bytes(b"cut off")
    assert [compiles(), compiles()] == [True, False]


def test_kernels_run_where_nothing_is_writable(compiles, monkeypatch):
    def refuse(_):
        raise PermissionError

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)
    assert [compiles(), compiles()] == [True, True]


def test_an_edit_to_an_imported_module_outdates_the_cache(compiles, tmp_path, monkeypatch):
    monkeypatch.setattr(kernel_cache, "__file__", str(tmp_path / "runtime/jit.py"))
    (tmp_path / "runtime").mkdir()
    for edition in ("first", "second"):
        (tmp_path / "runtime/jit.py").write_text(edition)
        kernel_cache._fingerprint.cache_clear()
        assert [compiles(), compiles()] == [True, False]


def test_numbas_own_cache_serves_if_a_private_module_has_moved(compiles, monkeypatch):
    cpu_target.target_context.refresh()  # Numba's own late imports need the name too.
    monkeypatch.delitem(sys.modules, kernel_cache.__name__)
    monkeypatch.delattr(caching, "FunctionCache")
    assert [compiles(), compiles()] == [True, False]
    assert kernel_cache.__name__ not in sys.modules


def test_numbas_own_cache_serves_if_a_private_method_has_gone(compiles, monkeypatch):
    monkeypatch.setattr(kernel_cache, "rtsys", object())
    assert [compiles(), compiles()] == [True, False]
