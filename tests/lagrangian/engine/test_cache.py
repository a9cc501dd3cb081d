"""The cache of compiled code, tried on a tiny package of kernels."""

import compileall
import errno
import importlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest

from lagrangian.engine.common.compiling import cache, compiler
from tests.clock import AMPLE

HEAD = "from lagrangian.engine.common.kernels.compiled import inlined, kernel\n"
FILES = {
    "low.py": HEAD + "@inlined\ndef times(x):\n    return 2 * x\n",
    "top.py": HEAD
    + "from tiny.kernels.low import times\n@kernel\ndef odd(x):\n    return times(x) + 1\n",
}


class Install:
    def __init__(self, root, capsys):
        self.root, self.kernels, self._capsys = root, root / "tiny/kernels", capsys
        self.cache, self.read_only, self.said = self.kernels / "__pycache__", [], ""

    def forget(self):
        for name in [name for name in sys.modules if name.partition(".")[0] == "tiny"]:
            del sys.modules[name]
        importlib.invalidate_caches()

    def run(self):
        """As a new process would: the answer, and whether it had to be compiled."""
        self.forget()
        cache.USE.failure = None
        compiler._PROGRESS.__init__()
        self.odd = importlib.import_module("tiny.kernels.top").odd
        answer = self.odd(3)
        self.said = self._capsys.readouterr().err
        return answer, bool(compiler.dispatcher_of(self.odd.__wrapped__).stats.cache_misses)

    def files(self):
        return list(self.root.rglob("*.nbc"))


@pytest.fixture
def install(tmp_path, monkeypatch, capsys):
    install = Install(tmp_path, capsys)
    install.kernels.mkdir(parents=True)
    for name, text in FILES.items():
        (install.kernels / name).write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(cache, "IN_PACKAGE", install.cache)
    monkeypatch.setattr(cache.USE, "folders", set())
    monkeypatch.setattr(cache.USE, "failure", None)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setenv("NUMBA_CACHE_DIR", "")
    monkeypatch.setattr(cache.platformdirs, "user_cache_path", lambda *_, **__: tmp_path / "home")

    # As on Windows, and for root anywhere, only making a file shows that a folder refuses it.
    def touch(path, real=Path.touch, **options):
        if any(map(path.is_relative_to, install.read_only)):
            raise PermissionError
        real(path, **options)

    monkeypatch.setattr(Path, "touch", touch)
    yield install
    install.forget()


def test_a_kernel_is_compiled_once_and_again_after_an_edit_of_one_that_it_calls(install):
    assert install.run() == (7, True)
    assert install.said.splitlines()[0].endswith(f"once, as they are cached in {install.cache}.")
    assert cache.is_cached(install.odd.__wrapped__)
    assert (install.run(), install.said) == ((7, False), "")
    (install.kernels / "low.py").write_text(FILES["low.py"].replace("2 *", "5 *"))
    install.forget()
    assert not cache.is_cached(importlib.import_module("tiny.kernels.top").odd.__wrapped__)
    assert install.run() == (16, True)


@pytest.mark.parametrize("factor", ["FACTOR", "numbers.FACTOR", "numbers.TABLE[1500]"])
def test_a_kernel_is_compiled_afresh_only_for_the_constants_that_reach_it(install, factor):
    imports = "from tiny import numbers\nfrom tiny.numbers import FACTOR\n"
    (install.kernels / "low.py").write_text(imports + FILES["low.py"].replace("2 *", factor + "*"))
    text = "import numpy\nFACTOR, OTHER = {}, {}\nTABLE = numpy.ones(3000)\nTABLE[1500] = FACTOR"
    runs = []
    for constants in ((2, 0), (2, 1), (5, 1)):
        (install.root / "tiny/numbers.py").write_text(text.format(*constants))
        runs.append(install.run())
    assert runs == [(7, True), (7, False), (16, True)]


def test_a_kernel_is_compiled_afresh_if_the_fields_of_an_argument_change_places(install):
    text = HEAD + "import collections\nPair = collections.namedtuple('Pair', '{}')\n"
    text += "@kernel\ndef first(pairs):\n    return pairs[0].a\n"
    for fields in ("a b", "b a"):
        (install.kernels / "pair.py").write_text(text.format(fields))
        install.forget()
        module = importlib.import_module("tiny.kernels.pair")
        assert module.first((module.Pair(a=1, b=2),)) == 1


def test_a_full_disk_costs_only_the_cache(install, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", full)
        assert install.run() == (7, True)
    assert "could not be cached" in install.said
    assert os.strerror(errno.ENOSPC) in install.said
    assert {file.suffix for file in install.cache.iterdir()} <= {".lock"}


@pytest.mark.parametrize("given", ["", "scratch"], ids=["alone", "with NUMBA_CACHE_DIR"])
def test_a_read_only_install_uses_the_cache_that_it_came_with(install, monkeypatch, given):
    install.run()
    install.read_only.append(install.kernels)
    monkeypatch.setenv("NUMBA_CACHE_DIR", given and str(install.root / given))
    os.utime(install.kernels / "top.py", (0, 0))  # as in an image
    assert (install.run(), install.said) == ((7, False), "")


def test_a_read_only_install_with_no_cache_uses_the_user_s_or_says_that_it_has_none(install):
    install.read_only.append(install.root)
    assert install.run() == (7, True)
    assert "will be compiled again: no folder" in install.said
    install.read_only[:] = [install.kernels]
    assert [install.run(), install.run()] == [(7, True), (7, False)]
    assert install.files()[0].is_relative_to(install.root / "home")


def test_a_folder_that_is_named_is_filled_and_can_be_moved(install, monkeypatch):
    install.run()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(install.root / "first"))
    assert install.run() == (7, True)
    shutil.move(install.root / "first", moved := install.root / "second")
    install.read_only.append(moved)
    shutil.rmtree(install.cache)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(moved))
    assert install.run() == (7, False)


def test_an_install_with_no_sources_keeps_its_cache_and_can_make_one(install):
    install.run()
    compileall.compile_dir(install.kernels, legacy=True, quiet=1)
    for name in FILES:
        (install.kernels / name).unlink()
    assert install.run() == (7, False)
    shutil.rmtree(install.cache)
    assert [install.run(), install.run()] == [(7, True), (7, False)]


@pytest.mark.parametrize(
    "damage",
    [lambda data: b"", lambda data: data[:-99], lambda data: data.replace(b"\x7fELF", b"\x7fELG")],
    ids=["empty", "cut short", "one bit"],
)
def test_a_damaged_cache_is_rebuilt(install, damage):
    install.run()
    (file,) = install.files()
    file.write_bytes(damage(file.read_bytes()))
    assert [install.run(), install.run()] == [(7, True), (7, False)]


def start(install, program):
    paths = os.pathsep.join(map(os.path.abspath, sys.path))
    env = os.environ | {"PYTHONPATH": paths, "NUMBA_CACHE_DIR": str(install.root / "shared")}
    return subprocess.Popen([sys.executable, "-c", program], env=env, stdout=subprocess.PIPE)


def test_a_numba_without_the_private_parts_still_compiles_and_caches(install):
    program = """
import sys
from numba.core import caching, ccallback, cpu
for options in cpu.CPUTargetOptions.__mro__:
    for name in {"_nrt", "no_cfunc_wrapper", "no_cpython_wrapper"} & set(vars(options)):
        delattr(options, name)
del caching.NullCache
from lagrangian.engine.common.compiling.compiler import dispatcher_of
for _ in range(2):
    from tiny.kernels.top import odd
    print(odd(3), len(dispatcher_of(odd.__wrapped__).stats.cache_hits))
    del sys.modules["tiny.kernels.top"]
"""
    assert start(install, program).communicate(timeout=AMPLE)[0].split() == b"7 0 7 1".split()


def test_a_numba_that_keeps_its_cache_elsewhere_is_left_to_it(install, monkeypatch):
    monkeypatch.setattr(compiler, "NullCache", type("Another", (), {}))
    assert [install.run(), install.run()] == [(7, True), (7, False)]
    assert list(install.cache.glob("*.nbi"))


def test_processes_that_start_together_compile_once(install):
    program = f"""
import os, pathlib, time
from lagrangian.engine.common.compiling import compiler
from tiny.kernels.top import odd

marks = pathlib.Path({str(install.root)!r})

def missed(kernel):  # neither goes on until both have found the cache empty
    (marks / f"{{os.getpid()}}.missed").touch()
    while len(list(marks.glob("*.missed"))) < 2:
        time.sleep(0.01)
    return False

compiler.is_cached = missed
print(odd(3), len(compiler.dispatcher_of(odd.__wrapped__).stats.cache_misses))
"""
    both = [start(install, program) for _ in range(2)]
    assert sorted(one.communicate(timeout=AMPLE)[0].strip() for one in both) == [b"7 0", b"7 1"]


def test_the_compile_command_names_the_folder_or_fails(cli, monkeypatch):
    ended = cli("compile")
    assert ended.status == 0
    named = ended.out.strip().partition("cached in ")[2].split(" and ")
    files = [file.name for folder in named for file in Path(folder).glob("*.nbc")]
    assert any(name.startswith("bound_node") for name in files)
    monkeypatch.setattr(cache.USE, "failure", "the disk is full")
    assert cli("compile") == (1, "", "error: the engine is not cached: the disk is full\n")
    monkeypatch.setenv("EOS_SSD_COMPILE", "never")
    assert "forbids compiling" in cli("compile").err
