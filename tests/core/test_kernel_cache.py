"""Kernels are compiled once, never run stale code, and outlive changes in Numba."""

import contextlib
import importlib
import multiprocessing
import os
import pickle
import sys
import textwrap
from types import SimpleNamespace

import numba
import numpy as np
import pytest

from swarm_env.kernels import cache, compiling, linking, maths
from swarm_env.kernels.compiling import Kernel

HEAD = "import numpy as np\nfrom typing import NamedTuple\nfrom swarm_env.kernels.compiling import kernel\n"


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Write these modules and import `outer` anew, as another process would."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(Kernel, "public_only", False)

    def forget():
        for name in ("outer", "middle", "inner"):
            sys.modules.pop(name, None)

    def load(**sources):
        for name, source in sources.items():
            (tmp_path / f"{name}.py").write_text(HEAD + textwrap.dedent(source))
        forget()
        importlib.invalidate_caches()
        return importlib.import_module("outer")

    yield load
    forget()


def was_cached(kernel):
    return not kernel._run.stats.cache_misses


CHANGES = {
    "constant": ("X = {}", "from inner import X", "X"),
    "constant of a module": ("X = {}", "import inner", "inner.X"),
    "tuple": ("X = (0, {})", "from inner import X", "X[1]"),
    "long array": ("X = np.zeros(2000); X[1000] = {}", "from inner import X", "X[1000]"),
    "dtype": ("X = [0, np.int8, np.int16][{}]", "from inner import X", "np.iinfo(X).bits // 8"),
    "callee": ("@kernel\ndef f(): return {}", "from inner import f", "f()"),
    "callee of a module": ("@kernel\ndef f(): return {}", "import inner", "inner.f()"),
    "default": ("@kernel\ndef f(x={}): return x", "from inner import f", "f()"),
    "Numba's own callee": ("import numba\n@numba.njit\ndef f(): return {}", "from inner import f", "f()"),
}


@pytest.mark.parametrize(("inner", "imports", "expression"), CHANGES.values(), ids=CHANGES)
def test_a_change_two_files_away_is_noticed(load, tmp_path, inner, imports, expression):
    outer = "from middle import value\n@kernel\ndef call(): return value()"
    middle = f"{imports}\n@kernel\ndef value(): return {expression}"
    assert load(outer=outer, middle=middle, inner=inner.format(1)).call() == 1
    again = load()
    assert again.call() == 1 and was_cached(again.call)
    assert load(inner=inner.format(2)).call() == 2
    assert len(list(tmp_path.rglob("outer.*.nbc"))) == 1


def test_swapped_fields_of_an_argument_are_noticed(load):
    outer = "from inner import Pair, ROW\n@kernel\ndef call(pair, rows): return pair.a + rows[0].a"
    inner = "class Pair(NamedTuple): {0}: int; {1}: int\nROW = np.dtype([('{2}', 'i8'), ('{3}', 'i8')])"
    load(outer=outer, inner=inner.format(*"abab"))
    for order, expected in (("abab", 11), ("baab", 12), ("baba", 22)):
        module = load(inner=inner.format(*order))
        assert module.call(module.Pair(1, 2), np.array([(10, 20)], module.ROW)) == expected


def test_processes_that_compile_side_by_side_do_not_mix_up_signatures(load, tmp_path):
    """Each finds the cache empty, and the files of both end up in it, in either order."""
    load(outer="@kernel\ndef call(x): return x + x")
    written = []
    for argument in (1, 0.25):
        load().call(argument)
        written.append({path: path.read_bytes() for path in tmp_path.rglob("*.nb[ic]")})
        for path in written[-1]:
            path.unlink()
    assert not written[0].keys() & written[1].keys()
    for path, content in (written[0] | written[1]).items():
        path.write_bytes(content)
    call = load().call
    assert (call(0.25), call(1)) == (0.5, 2) and was_cached(call)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("fate", ["finishes", "fails", "dies", "hangs"])
def test_a_process_waits_for_a_kernel_that_another_is_compiling(load, monkeypatch, caplog, fate):
    call = load(outer="@kernel\ndef call(): return 3").call
    context = multiprocessing.get_context("fork")
    (here, there), tidy, waits = context.Pipe(), linking._tidy, []

    def interrupted(module):
        if linking._tidy is interrupted:
            linking._tidy = tidy
            there.send("compiling"), there.recv()
        if fate == "fails":
            raise KeyboardInterrupt
        tidy(module)

    def other():
        linking._tidy = interrupted
        with contextlib.suppress(KeyboardInterrupt):
            call()
        there.send("done"), there.recv()

    def wait(seconds):
        waits.append("Compiling kernels" in caplog.text)
        if fate == "dies":
            child.kill(), child.join()
        elif fate != "hangs":
            here.send("go on"), here.recv()

    child = context.Process(target=other, daemon=True)
    child.start()
    here.recv()
    monkeypatch.setattr(compiling._FIRST_RUN, "_told", False)
    monkeypatch.setattr(cache, "time", SimpleNamespace(sleep=wait, monotonic=lambda: 25.0 * len(waits)))
    try:
        assert call() == 3
    finally:
        child.kill(), child.join()
    assert was_cached(call) == (fate == "finishes") and waits == [True] * (3 if fate == "hangs" else 1)


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_file_is_replaced(load, tmp_path, suffix):
    load(outer="@kernel\ndef call(): return 3").call()
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(path.read_bytes()[:40])
    assert load().call() == 3
    call = load().call
    assert call() == 3 and was_cached(call)


def test_one_line_says_that_kernels_are_compiling(load, monkeypatch, caplog):
    for lines in (1, 0):
        monkeypatch.setattr(compiling._FIRST_RUN, "_told", False)
        caplog.clear()
        module = load(outer="@kernel\ndef one(): return 1\n@kernel\ndef two(): return 2")
        assert module.one() + module.two() == 3
        assert caplog.text.count("Compiling kernels") == lines


@pytest.mark.parametrize("change", ["linking", "option", "cache"])
def test_changed_internals_of_numba_change_no_result(load, monkeypatch, recwarn, change):
    if change == "linking":
        monkeypatch.setattr(linking, "_translate", None)
    elif change == "option":
        monkeypatch.setitem(compiling._PRIVATE_OPTIONS, "_withdrawn", True)
    else:
        monkeypatch.delattr("numba.core.caching.Cache.save_overload")
    outer = "from inner import f\n@kernel\ndef call(): return f()"
    for number in (1, 2):
        assert load(outer=outer, inner=f"@kernel\ndef f(): return {number}").call() == number
    assert sum("compiled on every run" in str(each.message) for each in recwarn) == (change != "cache")


def test_a_kernels_own_faults_are_raised_and_blame_nobody_else(load):
    outer = """
        @kernel
        def untyped(): return 1 + "a"
        @kernel
        def raises(counts):
            counts[0] += 1
            raise ValueError("mine")
    """
    module, counts = load(outer=outer), np.zeros(1)
    with pytest.raises(numba.TypingError):
        module.untyped()
    with pytest.raises(ValueError, match="mine"):
        module.raises(counts)
    assert counts[0] == 1 and not Kernel.public_only


def test_a_kernel_is_pickled_by_name():
    assert pickle.loads(pickle.dumps(maths.dot)) is maths.dot
