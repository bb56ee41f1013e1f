#!/usr/bin/env python3
"""Seconds to (F - F*)/F* <= eps for svrg and its peers, on the same matrix in one run.

Each entrant gets the loosest tolerance of its own at which its weights reach eps by the objective in problems.py. F* is
the lowest objective known: that of suite.json, or for any other problem that of a tight fit by svrg, or a lower one
that a peer finds.
"""

import argparse
import json
from functools import partial
from pathlib import Path
from typing import Any

import contest
import entrants
import numpy as np
import problems
import report
from contest import Floats, Timing


def race(spec: str, known: dict[str, Any], options: argparse.Namespace) -> report.Result:
    problem = problems.problem(spec, options.data)
    print(f"{spec}  {problem.n} x {problem.X.shape[1]}", flush=True)
    first_tols = known.get("fastest", {})
    peers = entrants.peers(problem)
    field = {name: peers[name] for name in first_tols} | (peers if options.all_peers or not first_tols else {})
    best = known.get("F") or problem.objective(entrants.svrg("auto")(problem, options.threads)(options.eps / 1000))
    times: dict[str, Timing] = {}

    def judge(weights: Floats) -> Floats:
        return np.array([problem.objective(weights)])

    def shortfall(values: Floats) -> float:
        return float(values[0] / best - 1) / options.eps

    for name, entrant in (field | entrants.ours(problem, "auto")).items():
        is_ours = name.startswith("svrg")
        tol = 10 * options.eps if is_ours else first_tols.get(name, 10.0 if "liblinear" in name else 1.0)
        cap = options.cap if is_ours else contest.cap_after(times.values(), options.cap)
        run = contest.run(partial(entrant, problem, options.threads), judge, contest.search(tol, shortfall), cap)
        best = min([best] + [float(each.values[0]) for each in run.attempts])
        times[name] = report.progress(name, run, run.timing(lambda each: shortfall(each.values) <= 1))
    return report.Result.of(spec, None, problem.X.shape, times)


def main() -> None:
    suite = json.loads(Path(__file__).with_name("suite.json").read_text())
    parser = report.parser(__doc__, cap=30)
    parser.add_argument("problems", nargs="*", default=list(suite), help="FILE/LOSS/l2=C or FILE/LOSS/l1=C")
    parser.add_argument("--data", type=Path, default=Path(), help="the folder of the LIBSVM files")
    parser.add_argument("--eps", type=float, default=1e-6)
    parser.add_argument("--all-peers", action="store_true", help="not only those that suite.json names as fastest")
    options = parser.parse_args()
    table = report.table([race(spec, suite.get(spec, {}), options) for spec in options.problems], "svrg's layout")
    introduction = (
        f"Seconds of a whole `fit` without an intercept. Each entrant, svrg too, gets the loosest tolerance that comes "
        f"within {options.eps:g} of the optimum. MB is the most by which resident memory rose during a fit."
    )
    report.publish("peers", "Single fits", introduction, table, options)


if __name__ == "__main__":
    main()
