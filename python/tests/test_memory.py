"""Under any cap on memory, a job runs or is refused in words."""

import json
import os
import re
import resource
import subprocess
import sys

import numpy as np
import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="RLIMIT_DATA bounds memory on Linux only")

MB = 1 << 20
REFUSAL = re.compile(r"needs .*\d [kMG]?(B|bytes) of memory")


@pytest.fixture(scope="module")
def files(command, tmp_path_factory):
    folder = tmp_path_factory.mktemp("memory")
    np.savetxt(folder / "tall.csv", np.random.default_rng(0).normal(size=(3000, 500)), "%.4f", ",")
    wide = ["--rows", 4000, "--cols", 100_000, "--density", 5e-4, "--classes", 12]
    command("generate", "-o", folder / "wide.svm", *wide)
    command("train", folder / "wide.svm", "--loss", "squared-hinge", "-o", folder / "wide.json")
    return folder


def sweep(run, least):
    """Raises the cap until the job runs. It must have been refused on the way."""
    for step in range(30):
        cap = int(least * 1.4**step)
        ran = run(cap)
        if ran.returncode == 0:
            assert step > 0
            return
        assert ran.returncode == 1 and REFUSAL.search(ran.stderr), (cap, ran.returncode, ran.stderr)
    pytest.fail("no cap was enough")


@pytest.mark.parametrize(
    "line",
    [
        "info tall.csv",
        "convert wide.svm --shuffle -o out.csr",
        "train tall.csv --label 1 --standard-errors -o out",
        "train wide.svm --loss squared-hinge -o out",
        "tune tall.csv --label 1 --penalties 2 --folds 2 -o out",
        "predict wide.json wide.svm --output score -o out",
    ],
)
def test_the_command(line, program, files):
    def run(cap):
        before = set(files.iterdir())
        ran = subprocess.run(
            [os.path.abspath(program), *line.split()],
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (cap, cap)),
            cwd=files,
            capture_output=True,
            text=True,
        )
        assert ran.returncode == 0 or set(files.iterdir()) == before
        return ran

    sweep(run, 4 * MB)


# The cap is on what the job adds. It runs in a fork, so that the imports are paid for once.
CAPPED = """
import os, resource, sys
import svrg
{before}
for room in sys.stdin:
    if os.fork() == 0:
        used = int(open("/proc/self/statm").read().split()[5]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_DATA, (used + int(room),) * 2)
        try:
            {job}
        except ValueError as error:
            print(error, end="", flush=True)
            os._exit(1)
        except MemoryError:
            print("NumPy needs 1 MB of memory", end="", flush=True)
            os._exit(1)
        os._exit(0)
    print("|", os.waitstatus_to_exitcode(os.wait()[1]), flush=True)
"""
WIDE = "data = svrg.open('wide.svm')"
MODEL = f"{WIDE}; model = svrg.load_model('wide.json')"


@pytest.mark.parametrize(
    "before, job",
    [
        ("", "svrg.open('tall.csv')"),
        ("data = svrg.open('tall.csv', label='1')", "svrg.solve(data, standard_errors=True)"),
        (WIDE, "svrg.LinearSVC().fit(data)"),
        ("", "svrg.load_model('wide.json')"),
        (f"{WIDE}; model = svrg.LinearSVC().fit(data)", "svrg.save_model(model, 'out')"),
        (MODEL, "model.predict(data)"),
    ],
    ids=["reading", "errors", "fitting", "loading", "saving", "predicting"],
)
def test_python(before, job, files):
    script = [sys.executable, "-c", CAPPED.format(before=before, job=job)]
    # Without these, the C library keeps what it has freed, and a job finds room there.
    paths = os.pathsep.join(map(os.path.abspath, sys.path))
    environment = os.environ | {"MALLOC_MMAP_THRESHOLD_": "131072", "MALLOC_ARENA_MAX": "1", "PYTHONPATH": paths}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(script, cwd=files, env=environment, **pipes) as child:

        def run(room):
            print(room, file=child.stdin, flush=True)
            message, status = child.stdout.readline().rsplit("|", 1)
            return subprocess.CompletedProcess(script, int(status), "", message)

        sweep(run, MB)


def test_rows_that_cannot_be_packed_whole_are_packed_by_windows(command, program, tmp_path):
    data, rows = tmp_path / "rows.csr", ["--rows", 60_000, "--cols", 30_000, "--density", 0.005, "--skew", 1]
    command("generate", "-o", data, *rows, "--unit-rows")
    line = ["train", data, "--method", "sdca", "--batch", "optimal", "--threads", 2, "--json", "-o", tmp_path / "model"]
    whole, cap = json.loads(command(*line)), 55 * MB
    assert 6 * whole["nonzeros"] > 0.9 * cap

    def limit():
        resource.setrlimit(resource.RLIMIT_DATA, (cap, cap))

    capped = json.loads(subprocess.check_output([program, *map(str, line)], preexec_fn=limit))
    assert capped["objective"] == pytest.approx(whole["objective"], rel=1e-6)
    assert capped["passes"] <= whole["passes"] + 2
