#!/usr/bin/env python3
"""Tables of IDs from end to end: clustered errors, a click log from its text, and scoring one row.

The command `svrg` must be on the PATH.
"""

import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import generated
import numpy as np
import pandas as pd
import report
from contest import Floats

import svrg

CROSSES = [("c1", "c7"), ("c8", "c14"), ("c3", "c20")]


def in_turns(*entrants: Callable[[], Any], turns: int = 3) -> list[tuple[float, Any]]:
    """Each one's least seconds, and its answer."""

    def timed(entrant: Callable[[], Any]) -> tuple[float, Any]:
        start = time.perf_counter()
        answer = entrant()
        return time.perf_counter() - start, answer

    runs = [list(map(timed, entrants)) for _ in range(turns)]
    return [min(own, key=lambda run: run[0]) for own in zip(*runs, strict=True)]


def panel(rows: int, movers: float, loss: str) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    levels = generated.careers(rng, rows, movers)[:, :2]
    effects = generated.signal(rng, generated.one_hot(levels))
    x = rng.normal(size=(len(levels), 3)) + 0.3 * effects[:, None]
    score = 0.4 * effects + x @ [0.2, -0.1, 0.05]
    y = rng.poisson(np.exp(score)) if loss == "poisson" else score + rng.normal(size=len(levels))
    return pd.DataFrame(x).add_prefix("x").assign(worker=levels[:, 0], firm=levels[:, 1], y=y)


def our_errors(frame: pd.DataFrame, loss: str) -> Floats:
    fit = svrg.solve(frame.drop(columns="y"), frame.y, loss=loss, absorb=["worker", "firm"], cluster=["firm"])
    assert fit.status == "converged"
    table = fit.coefficients()
    return np.r_[table["estimate"], table["error"]]


def their_errors(frame: pd.DataFrame, loss: str) -> Floats:
    import pyfixest

    solve = pyfixest.fepois if loss == "poisson" else pyfixest.feols
    fit = solve("y ~ x0 + x1 + x2 | worker + firm", frame, vcov={"CRV1": "firm"}, demeaner=pyfixest.LsmrDemeaner())
    return np.r_[fit.coef(), fit.se()]


def clustered(rows: int) -> Iterator[list[str]]:
    for loss in ("squared", "poisson"):
        for movers in (0.5, 0.05):
            frame = panel(rows, movers, loss)
            (peer, right), (ours, found) = in_turns(*(partial(fit, frame, loss) for fit in (their_errors, our_errors)))
            differ = f"{np.abs(found / right - 1).max():.0e}"
            yield [loss, f"{movers:.0%}", f"{peer:.2f}", f"{ours:.2f}", report.rounded(peer / ours), differ]


def write_log(folder: Path, rows: int) -> Floats:
    """Both formats of the rows, and of a ninth as many that are held out. It returns the labels of those, as ±1."""
    levels, y = generated.log_of_clicks(np.random.default_rng(0), rows + rows // 9)
    log = "v" + pd.DataFrame(levels).add_prefix("c").astype(str)
    # Vowpal Wabbit crosses whole namespaces, which it tells by their first letters.
    letters = dict(zip((name for cross in CROSSES for name in cross), "abcdef", strict=True))
    rest = [name + log[name] for name in log.columns if name not in letters]
    cells = [f"|{letter} " + log[name] for name, letter in letters.items()]
    lines = pd.Series(2 * y - 1).astype(str).str.cat([*cells, "|z " + rest[0], *rest[1:]], sep=" ")
    for name, part in [("train", slice(rows)), ("test", slice(rows, None))]:
        log.assign(y=y)[part].to_csv(folder / f"{name}.csv", index=False)
        (folder / f"{name}.vw").write_text("\n".join(lines[part]) + "\n")
    return 2.0 * y[rows:] - 1


def vowpal(flags: str) -> None:
    from vowpalwabbit import Workspace

    Workspace(f"--quiet --loss_function logistic {flags}").finish()


def click_log(rows: int, folder: Path) -> Iterator[list[str]]:
    signs = write_log(folder, rows)
    run = partial(subprocess.run, cwd=folder, check=True, capture_output=True, shell=True)
    crossed = "--cross " + ",".join(map(":".join, CROSSES))
    for name, flags, theirs in [("plain", "", ""), ("three crosses", crossed, "-q ab -q cd -q ef")]:
        (peer, _), (ours, _) = in_turns(
            partial(vowpal, f"-d {folder}/train.vw -b 24 {theirs} -f {folder}/vw"),
            partial(run, f"svrg train train.csv -C 0.03 {flags} -o model"),
        )
        vowpal(f"-d {folder}/test.vw -t -i {folder}/vw -p {folder}/theirs")
        run("svrg predict model test.csv --output score -o ours")
        losses = (np.logaddexp(0, -signs * np.loadtxt(folder / side)).mean() for side in ("theirs", "ours"))
        yield [name, f"{peer:.2f}", f"{ours:.2f}", report.rounded(peer / ours), *map("{:.4f}".format, losses)]


def one_row(ids: int) -> list[str]:
    rng = np.random.default_rng(0)
    frame = "v" + pd.DataFrame({"user": np.arange(3 * ids) % ids, "site": rng.integers(0, 50, 3 * ids)}).astype(str)
    frame["bid"] = rng.random(len(frame))
    score = svrg.scorer(svrg.solve(frame, rng.integers(0, 2, len(frame))))
    rows = frame.sample(20_000, replace=True, random_state=0).to_dict("records")
    [(seconds, _)] = in_turns(lambda: list(map(score, rows)))
    return [f"{ids:,}", f"{1e6 * seconds / len(rows):.1f}"]


def main() -> None:
    parser = report.parser(__doc__, cap=0)
    parser.add_argument("--scale", type=float, default=1, help="a factor on the rows")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    panel_rows, log_rows = round(1_000_000 * options.scale), round(900_000 * options.scale)
    with tempfile.TemporaryDirectory() as folder:
        logs = list(click_log(log_rows, Path(folder)))
    parts = [
        "## From a frame to clustered errors",
        f"{panel_rows:,} rows with three regressors and the effects of workers and firms, clustered by firm. pyfixest "
        "has its LSMR demeaner. The last column is the largest relative difference of an estimate or an error.",
        report.markdown(["loss", "movers", "pyfixest", "svrg", "ratio", "difference"], 2, list(clustered(panel_rows))),
        "## From a click log's text to a saved model",
        f"{log_rows:,} rows of 36 IDs. Vowpal Wabbit makes one pass over its own format, with 24 bits and its default "
        "rates. svrg reads CSV and proves its optimum, at C = 0.03. The log loss is of held-out rows.",
        report.markdown(["terms", "Vowpal Wabbit", "svrg", "ratio", "its log loss", "svrg's"], 1, logs),
        "## One row through `svrg.scorer`",
        report.markdown(["IDs in the model", "µs"], 0, [one_row(ids) for ids in (3000, 300_000)]),
    ]
    about = "Seconds are the best of three turns, on generated data."
    report.publish("tables", "Tables of IDs, from end to end", about, "\n\n".join(parts), options)


if __name__ == "__main__":
    main()
