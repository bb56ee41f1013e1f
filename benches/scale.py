"""Fits past memory and across ranks. Prints the tables of bench-results/scale.md. Linux only.

    python benches/scale.py SVRG ranks kddcup99.svm imdb.svm    needs --features mpi and Open MPI
    python benches/scale.py SVRG memory imdb.svm                --cached fills the rest of the machine's memory
    python benches/scale.py SVRG huge                           needs 18 GB of disk

Files go to a temporary folder under TMPDIR.
"""

import argparse
import json
import mmap
import os
import re
import resource
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

# Shared memory between the ranks and loopback to the launcher, on however few cores.
MPIRUN = (
    "mpirun --allow-run-as-root --oversubscribe --bind-to none --mca pml ob1 --mca btl self,vader "
    "--mca btl_vader_single_copy_mechanism none --mca oob_tcp_if_include lo --mca mpi_yield_when_idle 1"
)
PRIVATE_CAP = 400_000_000


@dataclass
class Run:
    summary: dict[str, Any]
    private_mb: float
    mapped_mb: float
    read_mb: float


def run(command: list[Any], cap: int | None = None) -> Run:
    """Runs a command that prints JSON."""

    def limit() -> None:
        if cap:
            resource.setrlimit(resource.RLIMIT_DATA, (cap, cap))

    with tempfile.TemporaryFile("w+") as output:
        pid = (child := subprocess.Popen([*map(str, command), "--json"], stdout=output, preexec_fn=limit)).pid
        peaks = {"Anon": 0, "File": 0}
        while not (ended := os.wait4(pid, os.WNOHANG))[0]:
            for kind, kilobytes in re.findall(r"Rss(Anon|File):\s+(\d+)", Path(f"/proc/{pid}/status").read_text()):
                peaks[kind] = max(peaks[kind], 1024 * int(kilobytes))
            time.sleep(0.01)
        child.returncode = os.waitstatus_to_exitcode(ended[1])
        if child.returncode != 0:
            raise SystemExit(f"{command} ended with status {child.returncode}")
        output.seek(0)
        return Run(json.load(output), peaks["Anon"] / 1e6, peaks["File"] / 1e6, ended[2].ru_inblock * 512 / 1e6)


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def head(*cells: str) -> None:
    print()
    row(*cells)
    row(*["---"] * len(cells))


def check_optimum(found: dict[str, Any], wanted: dict[str, Any]) -> None:
    if abs(found["objective"] / wanted["objective"] - 1) > 1.001 * max(found["gap"], wanted["gap"]) + 1e-12:
        raise SystemExit(f"the objective is {found['objective']}, and should be {wanted['objective']}")


def errors(found: dict[str, Any], wanted: dict[str, Any]) -> list[str]:
    return [f"{error:.1e}" for error in [found["gap"], found["objective"] / wanted["objective"] - 1]]


def ranks(args: argparse.Namespace, folder: Path) -> None:
    head("data", "options", "ranks", "engine", "epochs", "passes", "rounds", "MB a rank")
    mapped = folder / "data.csr"
    for source in args.files:
        run([args.svrg, "convert", source, "-o", mapped, *["--shuffle"] * args.shuffle])
        for options in args.options or [""]:
            train = [args.svrg, "train", mapped, "-o", folder / "model.json", "--threads", 1, "--mpi", *options.split()]
            first = None
            for count in args.ranks:
                fit = run([*MPIRUN.split(), "-n", count, *train]).summary
                check_optimum(fit, first := first or fit)
                work = [fit["method"], fit["epochs"], f"{fit['passes']:.1f}"]
                row(
                    source.stem,
                    options or "none",
                    count,
                    *work,
                    fit["mpi"]["rounds"],
                    f"{fit['mpi']['bytes'] / 1e6:.2f}",
                )


@contextmanager
def only_free(wanted: int | None) -> Iterator[None]:
    """Holds all of the machine's available memory but `wanted` bytes, so that the kernel must evict pages."""
    with ExitStack() as held:
        if wanted and memory_figure("SwapTotal"):
            raise SystemExit("--cached needs a machine without swap")
        while wanted and (excess := memory_figure("MemAvailable") - wanted) > 1 << 20:
            block = held.enter_context(mmap.mmap(-1, min(excess, 1 << 28), flags=mmap.MAP_PRIVATE))
            block.madvise(mmap.MADV_HUGEPAGE)
            block[:: mmap.PAGESIZE] = bytes(-(-len(block) // mmap.PAGESIZE))
        yield


def memory_figure(name: str) -> int:
    return 1024 * int(re.findall(rf"{name}:\s+(\d+)", Path("/proc/meminfo").read_text())[0])


def forget(path: Path) -> None:
    """Drops a file from the page cache."""
    with path.open("rb") as file:
        os.fsync(file.fileno())
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def memory(args: argparse.Namespace, folder: Path) -> None:
    """Copies of a file, with the same penalty beside the mean loss, have the optimum of the file."""
    mapped, model = folder / "copies.csr", folder / "model.json"
    lines = args.files[0].read_bytes().splitlines()
    halves = [folder / "negative.svm", folder / "positive.svm"]
    for half, is_positive in zip(halves, [False, True], strict=True):
        half.write_bytes(b"".join(line + b"\n" for line in lines if (float(line.split(None, 1)[0]) > 0) == is_positive))
    wanted = run([args.svrg, "train", args.files[0], "-o", model, "--tol", 1e-9]).summary
    converted = run([args.svrg, "convert", *sorted(halves * args.copies), "-o", mapped], PRIVATE_CAP)
    size = mapped.stat().st_size
    print(f"`convert` wrote {size / 1e6:.0f} MB, with {converted.private_mb:.0f} MB of private memory.")
    head("options", "engine", "passes", "gap", "excess", "private MB", "mapped MB", "MB read", "over size x passes")
    with only_free(args.cached and int(args.cached * size)):
        for options in args.options or [""]:
            forget(mapped)
            train = [args.svrg, "train", mapped, "-o", model, "--l2", wanted["l2"], *options.split()]
            fit = (done := run(train, PRIVATE_CAP)).summary
            check_optimum(fit, wanted)
            if abs(fit["training"]["accuracy"] - wanted["training"]["accuracy"]) > 1e-3:
                raise SystemExit(f"the copies have the metrics {fit['training']}, and the file {wanted['training']}")
            sizes = [f"{megabytes:.0f}" for megabytes in [done.private_mb, done.mapped_mb, done.read_mb]]
            share = f"{1e6 * done.read_mb / size / fit['passes']:.2f}"
            row(options or "none", fit["method"], f"{fit['passes']:.1f}", *errors(fit, wanted), *sizes, share)


def huge(args: argparse.Namespace, folder: Path) -> None:
    """Copies of generated rows, whose length does not divide 2³¹: an offset that wrapped would garble them."""
    base, path, model = folder / "base.csr", folder / "huge.csr", folder / "model.json"
    recipe = ["--rows", "20011", "--cols", "100000", "--density", "0.01", "--binary", "--quiet"]
    subprocess.run([args.svrg, "generate", "-o", base, *recipe], check=True)
    wanted = run([args.svrg, "train", base, "-o", model, "--l2", 0.01, "--tol", 1e-9]).summary
    run([args.svrg, "convert", *[base] * (2**31 // wanted["nonzeros"] + 3), "-o", path], PRIVATE_CAP)
    fit = (done := run([args.svrg, "train", path, "-o", model, "--l2", 0.01], PRIVATE_CAP)).summary
    check_optimum(fit, wanted)
    head("rows", "nonzeros", "GB", "engine", "passes", "gap", "excess", "private MB")
    sizes = [fit["rows"], fit["nonzeros"], f"{path.stat().st_size / 1e9:.1f}", fit["method"], f"{fit['passes']:.1f}"]
    row(*sizes, *errors(fit, wanted), f"{done.private_mb:.0f}")


def main() -> None:
    parts = {"ranks": ranks, "memory": memory, "huge": huge}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("svrg")
    parser.add_argument("part", choices=parts)
    parser.add_argument("files", type=Path, nargs="*", help="LIBSVM text of two classes")
    parser.add_argument("--options", action="append", help="more options for svrg train; repeat it to compare")
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2, 4, 8, 16])
    parser.add_argument("--shuffle", action="store_true", help="shuffle the rows before they are dealt to ranks")
    parser.add_argument("--copies", type=int, default=8, help="for memory: how many copies, sorted by label")
    parser.add_argument("--cached", type=float, help="for memory: the memory that is left free, over the file's size")
    args = parser.parse_args()
    if not args.files and args.part != "huge":
        parser.error(f"{args.part} needs a file")
    with tempfile.TemporaryDirectory() as folder:
        parts[args.part](args, Path(folder).resolve())


if __name__ == "__main__":
    main()
