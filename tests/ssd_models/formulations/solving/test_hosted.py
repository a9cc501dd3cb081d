"""The solvers inside a program that has threads and processes of its own."""

import subprocess
import sys

import highspy
import pytest

import validation
from tests.clock import AMPLE


def test_two_threads_make_the_first_solves_of_a_process():
    program = """
import sys, threading
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from ssd_models import read_instance
from ssd_models.formulations import solve_milp, solve_oa

class Slow:  # holds up a thread that loads SciPy until the other has ended
    def find_spec(self, name, *_):
        if name == "scipy.sparse" and threading.current_thread() is not threading.main_thread():
            submitted.wait()
            wait(both, 30, FIRST_COMPLETED)

submitted = threading.Event()
sys.meta_path.insert(0, Slow())
with ThreadPoolExecutor(2) as pool:
    both = [pool.submit(solve, read_instance("example:small")) for solve in (solve_milp, solve_oa)]
    submitted.set()
print(*(one.result().status for one in both))
"""
    said = subprocess.check_output([sys.executable, "-c", program], timeout=AMPLE)
    assert said.split() == [b"solved", b"solved"]


@pytest.mark.skipif(sys.platform != "linux", reason="it forks, and looks in /proc")
def test_a_forked_pool_works_after_highs_has_had_threads():
    program = """
import multiprocessing, os, time
from ssd_models import generate
from ssd_models.formulations import solve_milp

def status(threads, solver="highs"):
    instance = generate("plane", 4, 12, max_capacity=400)
    return solve_milp(instance, threads=threads, solver=solver).status

def count():
    return len(os.listdir("/proc/self/task"))

status(1)
before = count()
status(4)
for _ in range(600):  # threads that have ended take a moment to go
    time.sleep(0.05 * (count() > before))
assert count() <= before, "HiGHS has kept threads, so the pool would hang"
status(1, "scip")
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(*pool.map(status, [None, 4, 1]), pool.apply(status, (1, "scip")))
"""
    said = subprocess.check_output([sys.executable, "-c", program], timeout=AMPLE)
    assert said.split() == [b"solved"] * 4


def test_the_program_s_own_highs_may_have_other_threads(small):
    def own(threads):
        highs = highspy.Highs()
        highs.silent()
        highs.setOptionValue("threads", threads)
        highs.minimize(highs.addVariable(lb=1))
        return highs.getModelStatus()

    for threads in (3, 1):
        assert validation.solve(small, "milp", threads=2).status == "solved"
        assert own(threads) == highspy.HighsModelStatus.kOptimal
    highspy.Highs.resetGlobalScheduler(True)
