"""What a study does to the user's own modules, and the processes that it starts and ends."""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from ssd_models import InputWarning, evaluate, generate
from tests.clock import AMPLE
from validation.study import Study, isolation, run_study

POOLED = """
import multiprocessing

def site(number):
    return 1

def scatter(instance):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.map_async(site, range(instance.n_customers)).get(TIMEOUT)
""".replace("TIMEOUT", str(AMPLE))
COMPILED = """
import numba

@numba.njit(cache=True)
def site():
    return 1

def scatter(instance):
    return [site()] * instance.n_customers
"""
# The first holds Python's lock, as a solver may. The second leaves a process of its own.
ENDLESS = """
import ctypes, os, time

def mark():
    with open(__file__ + ".part", "w") as file:
        file.write(str(os.getpid()))
    os.rename(__file__ + ".part", __file__ + ".pid")

def quick(instance):
    return [0] * instance.n_customers

def holds(instance):
    mark()
    ctypes.PyDLL(None).sleep(7200)

def forks(instance):
    if os.fork() == 0:
        mark()
        time.sleep(7200)
    while not os.path.exists(__file__ + ".pid"):
        time.sleep(0.01)
    os._exit(3)
"""
linux = pytest.mark.skipif(sys.platform != "linux", reason="it looks in /proc")


def written(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def study_of(folder, *functions):
    methods = ", ".join(f'{{ name = "m{n}", function = "{f}" }}' for n, f in enumerate(functions))
    written(folder, {"study.toml": f'instances = ["example:small"]\nmethods = [{methods}]'})
    return folder / "study.toml"


def soon(condition):
    for _ in range(12_000):
        if condition():
            return True
        time.sleep(0.05)
    return False


def has_ended(mark):
    try:
        return not Path(f"/proc/{mark.read_text()}/cmdline").read_bytes()
    except OSError:
        return True


def test_a_heuristic_keeps_its_numba_cache_and_can_spawn_a_pool(tmp_path, small):
    files = {"mine.py": COMPILED, "pooled.py": POOLED, "pack/__init__.py": ""}
    written(tmp_path, files | {"pack/mine.py": f"from . import other\n{COMPILED}"})
    written(tmp_path, {"pack/other.py": ""})
    functions = "mine.py:scatter", "pack/mine.py:scatter", "pooled.py:scatter"
    table = run_study(study_of(tmp_path, *functions), tmp_path / "out")
    assert table["objective"].tolist() == [evaluate(small, [1] * 8).objective] * 3
    program = "import mine, pack.mine as m\n"
    program += "for f in mine.site, m.site: print(f(), *f.stats.cache_hits)"
    said = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path)
    assert said.splitlines() == [b"1 ()", b"1 ()"]


def test_files_of_one_name_stay_apart_and_hide_no_other_module(tmp_path, small, monkeypatch):
    text = "import helper\ndef f(instance):\n    return [helper.SITE] * instance.n_customers\n"
    for n, name in enumerate(("a/mine.py", "b/mine.py", "c/random.py")):
        written(tmp_path, {name: text, f"{name[0]}/helper.py": f"SITE = {n}"})
    mine = type(sys)("mine")
    monkeypatch.setitem(sys.modules, "mine", mine)
    study = study_of(tmp_path, "a/mine.py:f", "b/mine.py:f", "c/random.py:f")
    random = sys.modules["random"]
    with pytest.warns(InputWarning, match="random.py cannot be imported under its own name"):
        table = run_study(study, tmp_path / "out")
    assert table["objective"].tolist() == [evaluate(small, [n] * 8).objective for n in range(3)]
    assert (sys.modules["mine"], sys.modules["random"]) == (mine, random)


@contextlib.contextmanager
def cluster_of(threads):
    """One Dask worker, in this process."""
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=threads, processes=False, protocol="tcp", **options
    ) as cluster:
        yield cluster


@pytest.fixture(params=["local", "dask"])
def four_jobs(request):
    if request.param == "local":
        yield {"jobs": 4}
    else:
        with cluster_of(4) as cluster:
            yield {"scheduler": cluster.scheduler_address}


def test_the_engine_is_readied_once_before_any_run(small, tmp_path, monkeypatch, four_jobs):
    events = []

    class Child:
        def __init__(self):
            self.process = self

        def run(self, task, timeout):
            task = pickle.loads(task)
            name = getattr(task, "label", None) or task.args[0]
            events.append(name)
            if len(events) == 1:
                time.sleep(0.2)  # time for another job to go wrong
            events.append(name)
            return {"status": "error", "error": "not run"}

        def poll(self):
            return None

        def end(self):
            pass

    monkeypatch.setattr(isolation, "_Child", Child)
    cases = [small, small.replace(max_capacity=900), generate("plane", 2, 90, min_load=1)]
    run_study(Study(cases, ["enumerate", "lagrangian"]), tmp_path, **four_jobs)
    assert events[:4] == ["concave"] * 2 + ["limited"] * 2
    assert sorted(events[4:]) == ["enumerate"] * 6 + ["lagrangian"] * 6
    events.clear()
    run_study(Study(cases, ["enumerate"]), tmp_path, **four_jobs)
    assert set(events) == {"enumerate"}


def test_no_child_is_started_for_a_study_that_has_ended(monkeypatch):
    isolation.release("over")
    monkeypatch.setattr(subprocess, "Popen", None)
    assert isolation.run_isolated("over", b"", 1, ())["status"] == "crashed"


@linux
def test_a_crash_is_noticed_though_a_fork_lives_on(tmp_path):
    written(tmp_path, {"mine.py": ENDLESS})
    table = run_study(study_of(tmp_path, "mine.py:forks"), tmp_path / "out")
    assert table["note"][0] == "its process ended with code 3"
    assert soon(lambda: has_ended(tmp_path / "mine.py.pid"))


@linux
def test_sigterm_ends_a_study_as_ctrl_c_does(tmp_path):
    written(tmp_path, {"mine.py": ENDLESS, "scratch/.keep": ""})
    mark, study = tmp_path / "mine.py.pid", study_of(tmp_path, "mine.py:quick", "mine.py:holds")
    command = [sys.executable, "-m", "validation", "study", study, "--out", tmp_path]
    with subprocess.Popen(command, env=os.environ | {"TMPDIR": str(tmp_path / "scratch")}) as ran:
        assert soon(lambda: ran.poll() or (mark.exists() and list(tmp_path.glob("runs/[!.]*"))))
        ran.send_signal(signal.SIGTERM)
    assert ran.returncode == 130
    assert soon(lambda: has_ended(mark))
    assert [len(os.listdir(tmp_path / name)) for name in ("runs", "scratch")] == [1, 1]


@linux
def test_a_terminated_study_leaves_nothing_on_dask(tmp_path):
    written(tmp_path, {"mine.py": ENDLESS})
    mark, study = tmp_path / "mine.py.pid", study_of(tmp_path, "mine.py:holds")
    with cluster_of(1) as cluster:
        command = ["study", study, "--out", tmp_path, "--scheduler", cluster.scheduler_address]
        with subprocess.Popen([sys.executable, "-m", "validation", *command]) as process:
            assert soon(lambda: mark.exists() or process.poll() is not None)
            process.terminate()
        assert mark.exists()
        assert soon(lambda: has_ended(mark))
        assert soon(lambda: not any("eos-ssd" in name for name in cluster.scheduler.plugins))
