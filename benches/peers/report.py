"""The tables and the pages of the comparisons."""

import argparse
import math
import os
import platform
import re
import shlex
import statistics
import subprocess
import sys
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

import picture
from contest import Run, Timing

HERE = Path(__file__).parent


def parser(about: str, cap: float) -> argparse.ArgumentParser:
    """With the options that every comparison has."""
    parser = argparse.ArgumentParser(description=about, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--threads", type=int, default=len(os.sched_getaffinity(0)))
    parser.add_argument("--cap", type=float, default=cap, help="the seconds at which a peer's fit is stopped")
    parser.add_argument("-o", "--output", type=Path, help="a folder for the page, and for the picture of both races")
    return parser


def seconds(timing: Timing) -> str:
    return "> " * timing.is_bound + f"{timing.seconds:.3g}" if timing.seconds < math.inf else "missed"


def megabytes(timing: Timing) -> str:
    return "-" if math.isnan(timing.megabytes) else f"{timing.megabytes:.0f}"


def progress(name: str, run: Run, timing: Timing) -> Timing:
    tolerances = " ".join(dict.fromkeys(f"{each.tol:.1g}" for each in run.attempts))
    print(f"  {name:36}{seconds(timing):>9} s{megabytes(timing):>6} MB   tried {tolerances}", flush=True)
    return timing


@dataclass
class Result:
    name: str
    remark: str
    shape: tuple[int, int]
    peer: str
    theirs: Timing
    ours: Timing

    @classmethod
    def of(cls, name: str, remark: str | None, shape: tuple[int, int], times: dict[str, Timing]) -> "Result":
        """The fastest entrant of each side. The remark is by default what follows "svrg" in the name of ours."""

        def fastest(ours: bool) -> tuple[Timing, str]:
            side = [(timing, name) for name, timing in times.items() if name.startswith("svrg") == ours]
            return min(side, key=lambda entry: entry[0].seconds, default=(Timing(math.inf), "none"))

        (theirs, peer), (ours, entrant) = fastest(False), fastest(True)
        return cls(name, remark or entrant.removeprefix("svrg").strip() or "f64", shape, peer, theirs, ours)

    @property
    def ratio(self) -> float | None:
        """0 where svrg did not reach its target, and otherwise None where no peer did."""
        if self.ours.is_bound or self.ours.seconds == math.inf:
            return 0.0
        return self.theirs.seconds / self.ours.seconds if self.theirs.seconds < math.inf else None


def rounded(ratio: float) -> str:
    return f"{ratio:.1f}" if ratio >= 1 else f"{ratio:.2f}"


def markdown(header: list[str], words: int, rows: list[list[str]]) -> str:
    """The first `words` columns are text, and the others numbers."""
    rule = ["---"] * words + ["---:"] * (len(header) - words)
    return "\n".join(f"| {' | '.join(cells)} |" for cells in [header, rule, *rows])


def table(results: list[Result], remark: str) -> str:
    def row(each: Result) -> list[str]:
        ratio = "-" if each.ratio is None else "> " * each.theirs.is_bound + rounded(each.ratio)
        sides, shape = (each.theirs, each.ours), f"{each.shape[0]:,} x {each.shape[1]:,}"
        return [each.name, each.remark, shape, each.peer, *map(seconds, sides), *map(megabytes, sides), ratio]

    header = ["name", remark, "rows x columns", "fastest peer", "its seconds", "svrg's", "its MB", "svrg's", "ratio"]
    text = markdown(header, 4, list(map(row, results)))
    if ratios := [each.ratio for each in results if each.ratio is not None]:
        mean, least = statistics.geometric_mean(ratios) if min(ratios) > 0 else 0.0, min(ratios)
        text += (
            f"\n\nOver {len(ratios)} ratios, the geometric mean is **{rounded(mean)}** and the least {rounded(least)}."
        )
    if any(each.theirs.is_bound for each in results):
        text += " A peer marked > was stopped at that time, which the mean takes as its own."
    return text


def setting(threads: int) -> str:
    def output(*command: str) -> str:
        try:
            return subprocess.run(command, cwd=HERE, capture_output=True, text=True, check=True).stdout.strip()
        except (OSError, subprocess.CalledProcessError):
            return "unknown"

    cpu = dict(re.findall(r"(model name|cpu family)\s*: (.*)", Path("/proc/cpuinfo").read_text()))
    machine = f"{cpu['model name']} (family {cpu['cpu family']})" if len(cpu) == 2 else platform.machine()
    wanted = re.findall(r"^[\w-]+", (HERE / "requirements.txt").read_text(), re.MULTILINE)
    installed = {each.name.lower().replace("_", "-"): each.version for each in metadata.distributions()}
    versions = ", ".join(f"{name} {installed[name]}" for name in wanted if name in installed)
    glmnet = output("Rscript", "-e", 'cat(format(packageVersion("glmnet")))')
    commit = os.environ.get("COMMIT") or output("git", "rev-parse", "--short", "HEAD")
    return f"At commit {commit}, on {threads} cores of {machine}. Installed: {versions}, glmnet {glmnet}."


def publish(name: str, title: str, introduction: str, table: str, options: argparse.Namespace) -> None:
    """Prints the table. With an output folder, it also writes the page NAME.md and redraws the picture."""
    print(f"\n{table}")
    if not options.output:
        return
    command = shlex.join(["python", f"benches/peers/{Path(sys.argv[0]).name}", *sys.argv[1:]])
    page = "\n\n".join([f"# {title}", introduction, table, f"```sh\n{command}\n```", setting(options.threads)])
    options.output.mkdir(parents=True, exist_ok=True)
    (options.output / f"{name}.md").write_text(page + "\n")
    picture.draw(options.output)
