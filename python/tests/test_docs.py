"""The commands and the Python of the README and the docs, run page by page. `tests/compat/manual.rs` has the Rust."""

import gzip
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from conftest import ROOT

import svrg

BLOCK = re.compile(r"^```(sh|console|python)\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))] if BLOCK.search(page.read_text())]
# Builds, installs and races are the work of `.ci/run` and of the benchmarks, and MPI has tests of its own.
ELSEWHERE = ("cargo ", "pip ", "sudo ", "mpirun ", "./test.sh", "python benches/")
# Their output is of other data than a test has.
SHOWN_ONLY = ["scaling-in-b.md"]
NUMBER = re.compile(r"-?\d+\.?\d*(?:e-?\d+)?")


def lay_out(folder, command):
    """The samples, and small files under the names that the docs give a reader's own."""
    shutil.copytree(ROOT / "datasets", folder / "datasets")
    command("generate", "-o", "data.svm", "--rows", 300, "--cols", 30, "--density", 0.2)
    for name in ["test.svm", "ijcnn1.svm"]:
        shutil.copy("data.svm", name)
    for name in ["part-1.svm.gz", "part-2.svm.gz"]:
        Path(name).write_bytes(gzip.compress(Path("data.svm").read_bytes()))
    command("convert", "data.svm", "-o", "data.csr")
    houses = {"id": range(6), "zip": [11, 12, 13] * 2, "rooms": [1, 2, None, 4, 2, 3], "price": [1.5, 2, 3, 4, 2, 3]}
    pd.DataFrame(houses).to_csv("houses.csv", index=False)


def steps(kind, text):
    """Each command of a block, with the lines that it is shown to print."""
    text = text.replace("\\\n", " ")
    if kind == "sh":
        return [(line, []) for line in text.splitlines() if line]
    parts = [part.splitlines() for part in re.split(r"^\$ ", text, flags=re.MULTILINE)[1:]]
    return [(lines[0], list(filter(None, lines[1:]))) for lines in parts]


def agree(shown, printed):
    """A line may be shown without its last words."""
    printed = " ".join(printed.split()[: len(shown.split())])
    words = [NUMBER.sub("#", line).split() for line in (shown, printed)]
    numbers = [list(map(float, NUMBER.findall(line))) for line in (shown, printed)]
    return words[0] == words[1] and numbers[0] == pytest.approx(numbers[1], rel=2e-3)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_the_code_of_a_page_runs_and_prints_what_is_shown(page, program, tmp_path, monkeypatch):
    folders = [Path(program).resolve().parent, Path(sys.executable).parent, os.environ["PATH"]]
    monkeypatch.setenv("PATH", os.pathsep.join(map(str, folders)))
    monkeypatch.chdir(tmp_path)
    lay_out(tmp_path, lambda *words: subprocess.run(["svrg", *map(str, words)], check=True))
    names = dict(zip("Xy", svrg.load_svmlight_file("data.svm"), strict=True)) if page.name == "README.md" else {}
    for kind, text in BLOCK.findall(page.read_text()):
        if kind == "python":
            exec(text, names)
            continue
        for line, shown in steps(kind, text):
            if line.startswith(ELSEWHERE):
                continue
            # A test's build is slow, so it generates fewer rows where no output is compared.
            line = line.replace("--rows 400000", "--rows 4000") if page.name in SHOWN_ONLY else line
            ran = subprocess.run(["bash", "-c", line], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
            assert ran.returncode == 0, f"{line}\n{ran.stdout}"
            unseen = [one for one in shown if not any(agree(one, other) for other in ran.stdout.splitlines())]
            assert page.name in SHOWN_ONLY or not unseen, f"{line}\n{ran.stdout}"
