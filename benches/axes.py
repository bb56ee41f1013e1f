"""Times the command along each axis on which its input can grow, at a tenth of a size and at the whole.

python benches/axes.py SVRG
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from pathlib import Path

# Writes the input of a size into a folder, and returns the arguments that are timed there.
Axis = Callable[[Path, int], list[str]]


def svrg(folder: Path, *arguments: object) -> float:
    began = time.perf_counter()
    subprocess.run([Path(sys.argv[1]).resolve(), *map(str, arguments)], cwd=folder, check=True, capture_output=True)
    return time.perf_counter() - began


def write(path: Path, lines: Iterable[str]) -> None:
    path.write_text("".join(f"{line}\n" for line in lines))


def weighted_classes(folder: Path, count: int) -> list[str]:
    write(folder / "d.csv", ["x,y", *(f"{at % 7},class{at}" for at in range(count))])
    weights = ",".join(f"class{at}=2" for at in range(count))
    return ["plan", "d.csv", "--loss", "logistic", "--class-weight", weights]


def wide_table(folder: Path, count: int) -> list[str]:
    rows = (f"{row % 2}," + ",".join([str(row)] * count) for row in range(4))
    write(folder / "d.csv", ["y," + ",".join(f"c{at}" for at in range(count)), *rows])
    return ["info", "d.csv"]


def dropped_names(folder: Path, count: int) -> list[str]:
    return [*wide_table(folder, count + 1), *(f"--drop=c{at}" for at in range(count))]


def labels(folder: Path, count: int) -> list[str]:
    svrg(folder, "generate", "-o", "d.svm", "--task", "multilabel", "--rows", 2000, "--cols", 20, "--classes", count)
    svrg(folder, "train", "d.svm", "--tol", 0.1, "-o", "m")
    return ["predict", "m", "d.svm", "--json"]


def top(folder: Path, count: int) -> list[str]:
    return [*labels(folder, count)[:3], "--top", str(count), "-o", "out"]


def parts(folder: Path, count: int) -> list[str]:
    for part in range(count):
        write(folder / f"{part}.csv", ["y,id", *(f"{row % 2},id{(100 * part + row) // 3}" for row in range(100))])
    return ["info", "--categorical", "id", *(f"{part}.csv" for part in range(count))]


def first_row(folder: Path, count: int) -> list[str]:
    write(folder / "d.csv", (f"{row % 2},{'x' * (count if row == 0 else 5)},{row}" for row in range(200)))
    return ["info", "d.csv", "--no-header", "--label", "1", "--drop", "2"]


def features(folder: Path, count: int) -> list[str]:
    write(
        folder / "d.svm", (f"{row % 2} " + " ".join(f"{at}:1" for at in range(row + 1, count, 10)) for row in range(10))
    )
    svrg(folder, "train", "d.svm", "-o", "m")
    return ["predict", "m", "d.svm", "-o", "out"]


def lasso_classes(folder: Path, count: int) -> list[str]:
    svrg(folder, "generate", "-o", "d.svm", "--rows", 2000, "--cols", 30, "--classes", count)
    return ["train", "d.svm", "--loss", "multinomial", "--l1", "0.001", "-o", "m"]


AXES: list[tuple[str, Axis, int]] = [
    ("classes in `--class-weight`", weighted_classes, 8000),
    ("names in `--drop`", dropped_names, 40_000),
    ("K in `--top K`, and the labels", top, 2000),
    ("labels, with their metrics", labels, 2000),
    ("columns of a table", wide_table, 500_000),
    ("files of a table with IDs", parts, 2000),
    ("bytes of the first row", first_row, 40_000_000),
    ("features of a model", features, 3_000_000),
    ("classes of a multinomial lasso", lasso_classes, 50),
]


def seconds(axis: Axis, count: int) -> float:
    with tempfile.TemporaryDirectory() as name:
        arguments = axis(Path(name), count)
        return min(svrg(Path(name), *arguments) for _ in range(2))


if __name__ == "__main__":
    print("| axis | size | seconds at a tenth | at the whole | growth |\n| --- | ---: | ---: | ---: | ---: |")
    for title, axis, size in AXES:
        tenth, whole = seconds(axis, size // 10), seconds(axis, size)
        print(f"| {title} | {size:,} | {tenth:.3f} | {whole:.3f} | {whole / tenth:.1f} |", flush=True)
