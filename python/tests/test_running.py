"""Signals, forks and threads. Time limits here only guard against a hang."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from numpy.testing import assert_array_equal
from problems import classification
from threadpoolctl import threadpool_info, threadpool_limits

import svrg

posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and signals")

ENDLESS_FIT = """
import signal, numpy as np, svrg
signal.signal(signal.SIGINT, signal.default_int_handler)
rng = np.random.default_rng(0)
X, y = rng.normal(size=(5000, 50)), rng.integers(2, size=5000)

def announce(epoch):
    if epoch["epoch"] == 0:
        print("fitting", flush=True)

try:
    # One loop that never ends, so that only a check inside the loop can stop it.
    svrg.solve(X, y, method="svrg", loop_length=10**13, tol=0, max_passes=np.inf, callback=announce)
except KeyboardInterrupt:
    print("interrupted", svrg.solve(X, y).status)
"""


def weights(_=None):
    return svrg.LogisticRegression(n_jobs=2).fit(*classification(rows=20_000, cols=40)).coef_


@posix
def test_ctrl_c_raises_keyboard_interrupt_and_the_next_fit_works():
    with subprocess.Popen([sys.executable, "-c", ENDLESS_FIT], stdout=subprocess.PIPE, text=True) as child:
        try:
            assert child.stdout.readline() == "fitting\n"
            with pytest.raises(subprocess.TimeoutExpired):
                child.wait(0.3)
            child.send_signal(signal.SIGINT)
            assert child.communicate(timeout=200)[0] == "interrupted converged\n"
        finally:
            child.kill()


@posix
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_fit_after_a_fork_gives_the_same_bits():
    before = weights()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert_array_equal(pool.apply_async(weights).get(timeout=200), before)


def test_four_fits_at_once_give_the_bits_of_a_lone_fit():
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(weights, range(4)))
    alone = weights()
    for each in together:
        assert_array_equal(each, alone)


def test_python_runs_while_a_fit_does():
    X, y = classification(rows=2000)
    started, counts = threading.Event(), []

    def fit():
        started.set()
        svrg.solve(X, y, method="sgd", tol=0, max_passes=float("inf"), max_seconds=0.3, n_jobs=1)

    # With a switch interval this long, the GIL changes hands only when it is released on purpose.
    interval, thread = sys.getswitchinterval(), threading.Thread(target=fit)
    sys.setswitchinterval(100)
    try:
        thread.start()
        started.wait()
        while thread.is_alive():
            counts.append(thread.join(0.001))
    finally:
        sys.setswitchinterval(interval)
    assert len(counts) > 5


def test_n_jobs_is_read_as_joblib_reads_it(monkeypatch):
    X, y = classification()
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    cores = svrg.solve(X, y).threads
    used = [svrg.solve(X, y, n_jobs=n_jobs).threads for n_jobs in (-1, -2, -10_000, 8)]
    assert used == [cores, max(1, cores - 1), 1, 8]
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    assert [svrg.solve(X, y, n_jobs=n_jobs).threads for n_jobs in (None, 1)] == [3, 1]


@pytest.mark.parametrize("user_api", [None, "openmp"])
def test_the_limits_of_threadpoolctl_hold_until_they_are_lifted(user_api, monkeypatch):
    X, y = classification()
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    with threadpool_limits(1, user_api):
        assert [svrg.solve(X, y, n_jobs=n_jobs).threads for n_jobs in (None, 2)] == [1, 2]
        assert [each["num_threads"] for each in threadpool_info() if each["internal_api"] == "svrg"] == [1]
    monkeypatch.setenv("OMP_NUM_THREADS", "5")
    assert svrg.solve(X, y).threads == 5


def test_a_list_of_openmp_threads_gives_its_first(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "3,1")
    assert svrg.solve([[0.0], [1.0], [2.0]], [0, 1, 0]).threads == 3


@posix
def test_a_mapped_file_that_is_cut_short_is_named(command, tmp_path):
    command("generate", "-o", tmp_path / "rows.csr", "--rows", 2000)
    code = "import os, sys, svrg; data = svrg.open(sys.argv[1]); os.truncate(sys.argv[1], 0); svrg.solve(data)"
    ran = subprocess.run([sys.executable, "-c", code, tmp_path / "rows.csr"], capture_output=True, text=True)
    assert ran.returncode != 0 and "rows.csr: a mapped file can no longer be read" in ran.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="reads the affinity")
def test_a_process_that_openmp_has_bound_to_one_core_is_not_held_to_it():
    code = "import svrg; print(svrg.solve([[0.0], [1.0]], [0.5, 2.0]).threads)"
    settings = {"OMP_NUM_THREADS": "2", "OMP_PROC_BIND": "true"}
    assert subprocess.check_output([sys.executable, "-c", code], env=os.environ | settings, text=True).strip() == "2"
