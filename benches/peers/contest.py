"""Times one entrant in a process of its own, at the loosest tolerance that gives a good enough answer. Linux only.

An entrant's tolerances form a ladder whose rungs are a factor √10 apart. Its answers are judged by the caller's own
objective, never by what it reports.
"""

import contextlib
import ctypes
import math
import multiprocessing
import os
import re
import signal
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
# From a tolerance to an answer. Only this call is timed.
Fit = Callable[[float], Any]

RUNG = math.sqrt(10)
TIGHTEST, LOOSEST = 1e-13, 100.0
# A fit is run up to this many times, and not again once its runs have taken this many seconds.
RUNS, PATIENCE = 5, 1.5
# Imports, conversions and compilation come before the first fit, and judging after each.
SECONDS_BETWEEN_FITS = 180
# A first fit may also start a pool of processes.
SECONDS_TO_WARM_UP = 3


class Attempt(NamedTuple):
    tol: float
    seconds: float
    megabytes: float
    values: Floats


class Timing(NamedTuple):
    """Infinite seconds mean that the target was never reached. A bound is the time at which a fit was stopped."""

    seconds: float
    megabytes: float = math.nan
    is_bound: bool = False


Try = Callable[[float], Attempt]
Plan = Callable[[Try], Iterable[Attempt]]


def repeats(attempt: Try, first: Attempt) -> Iterator[Attempt]:
    for _ in range(min(RUNS - 1, int(PATIENCE / first.seconds))):
        yield attempt(first.tol)


def search(tol: float, shortfall: Callable[[Floats], float]) -> Plan:
    """Walks the ladder from `tol`. `shortfall` is an answer's error over the error allowed."""

    def plan(attempt: Try) -> Iterator[Attempt]:
        yield (last := attempt(tol))
        failed = math.inf
        while not shortfall(last.values) <= 1:
            failed = last.tol
            # A skipped rung is tried on the way back. Only quick fits skip, so that one which is stopped is a bound.
            tighter = failed / RUNG ** (2 if shortfall(last.values) > 30 and last.seconds < 1 else 1)
            if tighter < TIGHTEST:
                return
            yield (last := attempt(tighter))
        unchanged = 0
        while last.tol * RUNG < 0.9 * min(failed, LOOSEST) and unchanged < (3 if last.seconds < 1 else 2):
            yield (looser := attempt(last.tol * RUNG))
            if not shortfall(looser.values) <= 1:
                break
            # The same answer over a decade of tolerances means that they do not matter.
            last, unchanged = looser, unchanged + 1 if np.array_equal(looser.values, last.values) else 0
        yield from repeats(attempt, last)

    return plan


def _group() -> list[Path]:
    """This process, and those that it has started."""
    found = []
    for folder in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(ProcessLookupError):
            found += [folder] if os.getpgid(int(folder.name)) == os.getpid() else []
    return found


def _megabytes(process: Path, field: str) -> float:
    found = re.search(rf"{field}:\s*(\d+)", (process / "status").read_text())
    return int(found[1]) * 1024 / 1e6 if found else 0.0


def _work(prepare: Callable[[], Fit], judge: Callable[[Any], Floats], plan: Plan, pipe: Connection) -> None:
    os.setpgid(0, 0)
    warnings.simplefilter("ignore")
    os.environ["PYTHONWARNINGS"] = "ignore"
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    fit = prepare()

    def attempt(tol: float) -> Attempt:
        # Freed pages go back to the system, so that using them again counts. Writing 5 resets a process's peak.
        getattr(ctypes.CDLL(None), "malloc_trim", int)(0)
        group = _group()
        for process in group:
            (process / "clear_refs").write_text("5")
        before = sum(_megabytes(process, "VmRSS") for process in group)
        pipe.send("began")
        start = time.perf_counter()
        answer = fit(tol)
        seconds = time.perf_counter() - start
        pipe.send("ended")
        growth = sum(_megabytes(process, "VmHWM") for process in _group()) - before
        return Attempt(tol, seconds, max(growth, 0.0), judge(answer() if callable(answer) else answer))

    for made in plan(attempt):
        pipe.send(made)
    pipe.send("done")


class Run(NamedTuple):
    attempts: list[Attempt]
    stopped_at: float | None

    def timing(self, is_good: Callable[[Attempt], bool]) -> Timing:
        if good := list(filter(is_good, self.attempts)):
            return Timing(min(each.seconds for each in good), min(each.megabytes for each in good))
        return Timing(math.inf) if self.stopped_at is None else Timing(self.stopped_at, is_bound=True)


def run(prepare: Callable[[], Fit], judge: Callable[[Any], Floats], plan: Plan, cap: float) -> Run:
    """The attempts of a plan, until one takes over `cap` seconds. A fit may return a call that gives its answer."""
    ours, theirs = multiprocessing.Pipe(duplex=False)
    child = multiprocessing.get_context("fork").Process(target=_work, args=(prepare, judge, plan, theirs))
    child.start()
    theirs.close()
    group = child.pid
    assert group, "a process that has started has a number"
    attempts: list[Attempt] = []
    message: str | Attempt = ""
    try:
        while message != "done":
            limit = cap + SECONDS_TO_WARM_UP * (not attempts) if message == "began" else SECONDS_BETWEEN_FITS
            if not ours.poll(limit):
                return Run(attempts, limit if message == "began" else None)
            message = ours.recv()
            attempts += [message] if isinstance(message, Attempt) else []
    except EOFError:
        child.join(5)  # It failed, and is printing why.
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(group, signal.SIGKILL)
        child.kill()
        child.join()
    return Run(attempts, None)


def cap_after(rivals: Iterable[Timing], cap: float) -> float:
    """A peer need not run for much longer than the fastest so far."""
    return min([cap] + [0.2 + 1.2 * rival.seconds for rival in rivals])
