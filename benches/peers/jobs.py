#!/usr/bin/env python3
"""Seconds and memory of whole jobs, for svrg and its peers on the same generated data in one run.

jobs     many classes, labels or targets, paths and cross-validation, with a looser target for the peers
large    large tables of IDs, by the same rules
models   count, cost, quantile and group models, with the same target for all
growth   svrg alone, at a tenth of the rows, classes or labels and at all of them
"""

import argparse
import inspect
import math
from collections.abc import Callable, Iterator
from functools import partial

import contest
import job_entrants
import numpy as np
import report
from contest import Attempt, Floats, Timing, Try
from job import Job
from job_list import GROWTH, JOBS, LARGE, MODELS

# The default tolerance of svrg, which is also its target, and that of the fit that gives the reference values.
TOL, TIGHT = 1e-6, 1e-8
# What the peers must reach in a whole job, and all in a cross-validation.
LOOSE, HELD_OUT = 1e-4, 1e-3
OUR_CAP = 20
LEAST_ROWS = 120

TARGETS = f"""svrg runs at its default tolerance, and must come within {TOL:g} of the least objective found, at every \
step of a path. Each peer gets the loosest tolerance that comes within {{:g}}."""
MEMORY = "MB is the most by which resident memory rose during a fit, over all of an entrant's processes."
PAGES = {
    "jobs": (
        "Whole jobs",
        f"{TARGETS.format(LOOSE)} In a cross-validation, the best mean held-out loss must be within {HELD_OUT:g} for "
        f"all. {MEMORY} The data is generated, but for `small`.",
    ),
    "large": ("Large tables of IDs", f"{TARGETS.format(LOOSE)} {MEMORY} The data is generated."),
    "models": (
        "Count, cost, quantile and group models",
        f"{TARGETS.format(TOL)} {MEMORY} The data is generated. Only the peer named was run.",
    ),
    "growth": (
        "Ten times the size",
        f"svrg at its default tolerance, on the data of the whole and large jobs. {MEMORY}",
    ),
}


def make(maker: Callable[..., Job], scale: float, **divisors: int) -> Job:
    usual = {name: each.default for name, each in inspect.signature(maker).parameters.items()}
    sizes = {"rows": max(LEAST_ROWS, round(usual["rows"] * scale))} if "rows" in usual else {}
    sizes |= {name: (usual | sizes)[name] // divisor for name, divisor in divisors.items()}
    return maker(np.random.default_rng(0), **sizes)


def at_the_default(attempt: Try) -> Iterator[Attempt]:
    yield (first := attempt(TOL))
    yield from contest.repeats(attempt, first)


def time_ours(job: Job, threads: int) -> tuple[Floats, contest.Run]:
    """The reference values, which are NaN if that fit failed, and the timed fits."""
    tol = TOL if job.folds else TIGHT
    tight = contest.run(partial(job_entrants.reference, job, threads), job.judge, lambda fit: [fit(tol)], OUR_CAP)
    timed = contest.run(partial(job_entrants.ours, job, threads), job.judge, at_the_default, OUR_CAP)
    found = tight.attempts + ([] if job.folds and tight.attempts else timed.attempts)
    return np.min([each.values for each in found] or [np.array([math.nan])], axis=0), timed


def error(job: Job, best: Floats, values: Floats) -> float:
    """A held-out loss is no minimum, so it can be wrong on either side."""
    return float(np.max(np.abs(values / best - 1) if job.folds else values / best - 1))


def race(name: str, job: Job, target: float, options: argparse.Namespace) -> report.Result:
    print(f"{name}  {job.rows} x {job.X.shape[1]}", flush=True)
    best, ours = time_ours(job, options.threads)
    times: dict[str, Timing] = {}

    def shortfall(values: Floats, allowed: float = target) -> float:
        return error(job, best, values) / (HELD_OUT if job.folds else allowed)

    for peer, tol in job.peers.items() if np.isfinite(best).all() else ():
        prepare = partial(job_entrants.peer(peer), job, options.threads)
        run = contest.run(
            prepare, job.judge, contest.search(tol, shortfall), contest.cap_after(times.values(), options.cap)
        )
        best = best if job.folds else np.fmin.reduce([best, *(each.values for each in run.attempts)])
        times[peer] = report.progress(peer, run, run.timing(lambda each: shortfall(each.values) <= 1))
    times["svrg"] = report.progress("svrg", ours, ours.timing(lambda each: shortfall(each.values, TOL) <= 1))
    return report.Result.of(name, job.about, job.X.shape, times)


def growth(names: list[str], options: argparse.Namespace) -> str:
    timings: dict[tuple[str, str], Timing] = {}

    def timing(name: str, size: str) -> Timing:
        if (name, size) not in timings:
            job = make((JOBS | LARGE)[name], options.scale, **{size: 10} if size else {})
            best, run = time_ours(job, options.threads)
            found = run.timing(lambda each: error(job, best, each.values) <= TOL)
            timings[name, size] = report.progress(f"{name}, a tenth of the {size}" if size else name, run, found)
        return timings[name, size]

    def row(name: str, size: str) -> list[str]:
        small, large = timing(name, size), timing(name, "")
        is_known = math.isfinite(small.seconds + large.seconds) and not (small.is_bound or large.is_bound)
        ratio = f"{large.seconds / small.seconds:.1f}" if is_known else "-"
        return [name, size, *map(report.seconds, (small, large)), ratio, *map(report.megabytes, (small, large))]

    header = ["job", "size", "seconds at a tenth", "at the whole", "growth", "MB at a tenth", "at the whole"]
    return report.markdown(header, 2, [row(name, size) for name, size in GROWTH if name in names])


def main() -> None:
    parser = report.parser(__doc__, cap=8)
    parser.add_argument("table", choices=list(PAGES))
    parser.add_argument("names", nargs="*", help="the jobs to run, if not all")
    parser.add_argument("--scale", type=float, default=1, help="a factor on the rows of each job")
    options = parser.parse_args()
    makers = {"jobs": JOBS, "large": LARGE, "models": MODELS, "growth": JOBS | LARGE}[options.table]
    target = TOL if options.table == "models" else LOOSE
    if unknown := set(options.names) - set(makers):
        parser.error(f"there is no job {min(unknown)}; choose from {', '.join(makers)}")
    names = options.names or list(makers)
    if options.table == "growth":
        table = growth(names, options)
    else:
        table = report.table([race(name, make(makers[name], options.scale), target, options) for name in names], "what")
    report.publish(options.table, *PAGES[options.table], table, options)


if __name__ == "__main__":
    main()
