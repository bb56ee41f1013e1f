"""Reading speed, its scaling, and refusals under a memory cap. Prints the tables of bench-results/reading.md.

    python benches/reading.py target/release/svrg imdb.svm [speed] [scaling] [cap]

`speed` needs scikit-learn and liblinear-train. Linux only.
"""

import argparse
import json
import os
import random
import resource
import shlex
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

CAP = 400_000_000


@dataclass
class Run:
    seconds: float
    peak_mb: float
    status: int
    output: str


def run(command: str, cap: int | None = None) -> Run:
    """Runs a shell command, under a cap on private memory if one is given."""

    def limit() -> None:
        if cap:
            resource.setrlimit(resource.RLIMIT_DATA, (cap, cap))

    with tempfile.TemporaryFile("w+") as output:
        start = time.perf_counter()
        child = subprocess.Popen(command, shell=True, stdout=output, stderr=output, preexec_fn=limit)
        _, status, usage = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - start
        output.seek(0)
        return Run(seconds, usage.ru_maxrss * 1024 / 1e6, os.waitstatus_to_exitcode(status), output.read().strip())


def succeed(command: str) -> Run:
    done = run(command)
    if done.status != 0:
        raise SystemExit(f"{command}: {done.output}")
    return done


def load_seconds(svrg: str, data: str, options: str = "") -> float:
    """The least of three loads, as a fit that stops at once reports them."""
    command = f"{svrg} train {data} {options} --max-passes 1 --json -o /dev/null 2>/dev/null"
    return min(float(json.loads(run(command).output)["load_seconds"]) for _ in range(3))


def table(*rows: tuple[str, ...]) -> None:
    for row in [rows[0], ("---",) * len(rows[0]), *rows[1:]]:
        print("|", " | ".join(row), "|")
    print(flush=True)


def speed(svrg: str, data: Path) -> None:
    file = shlex.quote(str(data))
    ours, theirs = succeed(f"{svrg} train {file} -o model"), succeed(f"liblinear-train -q -s 7 {file} model")
    succeed(f"{svrg} convert {file} -o data.csr")
    times = {
        "svrg, 1 thread": load_seconds(svrg, file, "--threads 1"),
        "svrg, all threads": load_seconds(svrg, file),
        "svrg, mapped file, checksums included": load_seconds(svrg, "data.csr"),
    }
    # Imported last, as a child's peak memory counts that of its parent before the exec.
    from sklearn.datasets import load_svmlight_file

    start = time.perf_counter()
    load_svmlight_file(str(data))
    peer = times["scikit-learn"] = time.perf_counter() - start
    size = data.stat().st_size / 1e6
    rows = [(name, f"{took:.3f}", f"{size / took:.0f}", f"{peer / took:.1f}") for name, took in times.items()]
    table(("reader", "seconds", "MB of text a second", "times scikit-learn"), *rows)
    peaks = [("svrg train", f"{ours.peak_mb:.0f}"), ("liblinear-train -s 7", f"{theirs.peak_mb:.0f}")]
    table(("from text to model", "peak MB"), *peaks)


def scaling(svrg: str, _: Path) -> None:
    succeed(f"{svrg} generate -o part.svm --rows 25000 --cols 100000 --density 5e-4")
    draw = random.Random(0)
    lines = [",".join(f"{draw.gauss(0, 1):.4f}" for _ in range(20)) for _ in range(1000)] * 100
    header = ",".join(f"x{column}" for column in range(20))
    Path("numbers.csv").write_text(f"{header},y\n" + "".join(f"{line},{draw.randrange(2)}\n" for line in lines))
    with_towns = (f"{line},town{draw.randrange(1000)},{draw.randrange(2)}\n" for line in lines)
    Path("towns.csv").write_text(f"{header},town,y\n" + "".join(with_towns))
    rows = []
    for kind, name in [("LIBSVM", "part.svm"), ("CSV of numbers", "numbers.csv"), ("CSV with text", "towns.csv")]:
        Path("tenfold").write_bytes(Path(name).read_bytes() * 10)
        once, tenfold = (min(succeed(f"{svrg} info {file}").seconds for _ in range(3)) for file in [name, "tenfold"])
        size = Path(name).stat().st_size / 1e6
        rows.append((kind, f"{size:.0f}", f"{once:.3f}", f"{tenfold:.3f}", f"{tenfold / once:.1f}"))
    table(("`svrg info` on", "MB", "seconds", "seconds at ten times the size", "ratio"), *rows)


def cap(svrg: str, data: Path) -> None:
    copies = " ".join([shlex.quote(str(data))] * 8)
    cases = {
        "convert eight copies": f"{svrg} convert {copies} -o all.csr",
        "the same with `--shuffle`": f"{svrg} convert {copies} -o all.csr --shuffle",
        "read eight copies into memory": f"{svrg} info {copies}",
        "an endless line": f"tr '\\0' 1 < /dev/zero | {svrg} info -",
        "a text column of 3 million values": f"(echo id,y; seq -f 'u%.0f,1' 3000000) | {svrg} info -",
        "a mapped file cut short": f"truncate -s 1000000 all.csr; {svrg} info all.csr",
    }
    runs = {name: run(command, CAP) for name, command in cases.items()}
    rows = [
        (
            name,
            f"{done.seconds:.2f}",
            f"{done.peak_mb:.0f}",
            done.output.splitlines()[-1].replace(str(data), data.name) if done.status else "written",
        )
        for name, done in runs.items()
    ]
    table(("case", "seconds", "peak MB", "outcome"), *rows)
    if [done.status for done in runs.values()] != [0, 0, 1, 1, 1, 1]:
        raise SystemExit("a conversion failed, or a refusal did not come")


def main() -> None:
    parts = {"speed": speed, "scaling": scaling, "cap": cap}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("svrg", type=Path, help="a release build of the command")
    parser.add_argument("data", type=Path, help="a LIBSVM file of two classes and some 200 MB")
    parser.add_argument("parts", nargs="*", help="speed, scaling or cap; by default all")
    arguments = parser.parse_args()
    svrg, data = shlex.quote(str(arguments.svrg.resolve())), arguments.data.resolve()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        # The cap goes first, while this process is small.
        for part in arguments.parts or ["cap", "speed", "scaling"]:
            parts[part](svrg, data)


if __name__ == "__main__":
    main()
