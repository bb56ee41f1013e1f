"""Jobs that are stopped or killed, and queued again with the same words."""

import json
import os
import random
import re
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from conftest import ROOT
from numpy.testing import assert_allclose
from test_many_labels import documents

import svrg

KEPT = ["--checkpoint", "part.json", "--resume", "--checkpoint-every", "0"]


@pytest.fixture(autouse=True)
def rows(tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    command(
        "generate", "-o", "rows.csr", "--rows", 4000, "--cols", 4000, "--density", 0.005, "--skew", 1, "--unit-rows"
    )


def stopped(program, words, request, lines):
    """Sends a signal once the log has had so many lines of a fit, and returns the exit status."""
    words = [program, *map(str, words), "--log-every", "0"]
    with subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as job:
        for line in job.stderr:
            lines -= line.startswith(("fitting: ", "searching: "))
            if lines == 0:
                job.send_signal(request)
                break
        job.stderr.read()
    return job.returncode


@pytest.mark.parametrize(
    "flags",
    [
        ["-C", 300],
        ["--l1", 1e-5],
        ["--method", "saga"],
        ["-C", 1e5, "--method", "newton-cg"],
        *(["-C", 30, "--loss", "hinge", "--seed", s] for s in range(3)),
    ],
    ids=str,
)
def test_a_fit_in_six_turns_takes_little_more_than_in_one(flags, command, program):
    words = ["train", "rows.csr", "--threads", 1, "--json", *flags]
    whole, turns = json.loads(command(*words)), []
    for _ in range(5):
        budget = ["--max-epochs", max(1, whole["epochs"] // 6)]
        turns.append(
            json.loads(subprocess.run([program, *map(str, words + KEPT + budget)], capture_output=True).stdout)
        )
    turns.append(json.loads(command(*words, *KEPT)))
    assert turns[0]["status"] == "budget" and turns[-1]["objective"] == pytest.approx(whole["objective"], rel=2e-6)
    # Each stop costs its own certificate, and each start a look at the dual variables.
    assert sum(turn["passes"] for turn in turns) <= max(1.3 * whole["passes"], whole["passes"] + 5 * 2.5)
    assert json.loads(command(*words, *KEPT))["passes"] == 0


@pytest.mark.parametrize("flags", [["--threads", 2], ["--method", "sdca", "--batch", "optimal"]], ids=str)
@pytest.mark.parametrize("turn", [6.1, 7.4, 9.2])
def test_stops_within_sweeps_do_not_mislead_the_momentum(turn, flags, command, program):
    words = ["train", "rows.csr", "-C", 1000, "--json", *flags]
    whole, cut = json.loads(command(*words)), [program, *map(str, [*words, *KEPT, "--max-passes", turn])]
    turns = [json.loads(subprocess.run(cut, capture_output=True).stdout) for _ in range(5)]
    turns.append(json.loads(command(*words, *KEPT)))
    assert sum(turn["passes"] for turn in turns) <= whole["passes"] + 5 * 3.5


@pytest.mark.parametrize("request_", [signal.SIGTERM, signal.SIGKILL], ids=lambda each: each.name)
@pytest.mark.parametrize("job", ["train", "tune", "path", "labels"])
def test_a_job_that_is_killed_five_times_ends_as_an_unbroken_one(job, request_, command, program):
    command("generate", "-o", "tags.csr", "--task", "multilabel", "--rows", 900, "--classes", 70, "--cols", 300)
    words = {
        "train": ["train", "rows.csr", "-C", 1000],
        "tune": ["tune", "rows.csr", "--penalties", 6, "--smallest", 1e-6, "--fold-tol", 1e-6],
        "path": ["path", "rows.csr", "--penalties", 12, "--smallest", 1e-4],
        "labels": ["train", "tags.csr", "--l1", 0.002],
    }[job] + ["-o", "out", "--json"]
    whole, seeded = json.loads(command(*words)), random.Random(job)
    finished = Path("out").read_bytes()
    assert stopped(program, words + KEPT, request_, 3) != 0 and Path("out").read_bytes() == finished
    for _ in range(4):
        stopped(program, words + KEPT, request_, seeded.randint(2, 8))
    last = json.loads(command(*words, *KEPT))
    steps = [told.get("search", told).get("path", [told]) for told in (whole, last)]
    values = [[step.get("objective") or step["mean"] for step in own] for own in steps]
    assert_allclose(*values, rtol=1e-3 if job == "tune" else 2e-6)
    passes = [sum(step["passes"] for step in own) for own in steps]
    assert last["status"] == "converged" and (passes[1] < passes[0] or job == "labels")


def test_an_interrupted_model_goes_beside_a_finished_one_and_predict_warns(command, program):
    words = ["train", "rows.csr", "-o", "live.json", "--method", "sgd", "--tol", 0, "--max-passes", 1e9]
    assert stopped(program, [*words, "--checkpoint", "part.json"], signal.SIGTERM, 2) == 143
    assert Path("part.json").read_bytes() == Path("live.json").read_bytes()
    assert stopped(program, words, signal.SIGTERM, 2) == 143 and not Path("live.interrupted.json").exists()
    command("train", "rows.csr", "-o", "live.json")
    assert stopped(program, words, signal.SIGTERM, 2) == 143
    for name, warns in [("live.json", False), ("live.interrupted.json", True)]:
        ran = subprocess.run([program, "predict", name, "rows.csr", "-q"], capture_output=True, text=True, check=True)
        assert ("did not converge" in ran.stderr) == warns


def test_a_checkpoint_refuses_another_job_and_a_bare_model_is_a_warm_start(command, program):
    cold = json.loads(command("train", "rows.csr", "--json", *KEPT))
    command("generate", "-o", "other.csr", "--rows", 4000, "--cols", 4000, "--density", 0.005)
    for words, cause in [(["other.csr"], "other data"), (["rows.csr", "-C", "2"], "other settings")]:
        ran = subprocess.run([program, "train", *words, *KEPT], capture_output=True, text=True)
        assert ran.returncode == 1 and cause in ran.stderr
    [record] = Path("part.json.state").glob("ended-*")
    record.write_bytes(record.read_bytes()[:-9])
    assert record.name in subprocess.run([program, "train", "rows.csr", *KEPT], capture_output=True, text=True).stderr
    Path("part.json").rename("bare.json")
    warm = json.loads(command("train", "rows.csr", "--json", "--checkpoint", "bare.json", "--resume"))
    afresh = json.loads(command("train", "other.csr", "--json", *KEPT))
    assert warm["passes"] < cold["passes"] / 2 and afresh["status"] == "converged"


def test_python_goes_on_with_the_labels_that_are_left():
    (X, Y), kept = (
        documents(labels=60),
        {"checkpoint": Path("part"), "resume": True, "loss": "squared-hinge", "n_jobs": 1},
    )

    def stop(entry):
        if entry["problem"] == 30:
            time.sleep(0.06)
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        svrg.solve(X, Y, callback=stop, **kept)
    whole, rest = svrg.solve(X, Y, loss="squared-hinge"), svrg.solve(X, Y, **kept)
    assert rest.status == "converged" and rest.passes < 0.55 * whole.passes
    assert rest.objective == pytest.approx(whole.objective, rel=2e-6)
    with pytest.raises(ValueError, match="other data"):
        svrg.solve(X * 2, Y, **kept)
    first, again = (
        svrg.path(X[:3000], Y[:3000, 19].toarray().ravel(), lambdas=4, checkpoint="steps", resume=True) for _ in "12"
    )
    assert np.array_equal(first.weights, again.weights) and again.epochs.sum() == 0 < first.epochs.sum()


def test_the_trace_and_the_log_are_written_as_the_fit_goes(command, program):
    words = ["train", "rows.csr", "--validation", "rows.csr", "--trace", "trace.csv", "--method", "sgd", "--tol", "0"]
    words += ["--max-passes", "1e9", "--max-seconds", "100", "--log-every", "0.05"]
    with subprocess.Popen([program, *words], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as job:
        line = next(line for line in job.stderr if re.match(r"fitting: epoch ([3-9]|\d\d)", line))
        header, *epochs = Path("trace.csv").read_text().splitlines()
        job.kill()
    assert re.search(r"passes, gap .* validation log-loss 0\.\d+, [\d.]+ s", line) and len(epochs) >= 3
    assert header.endswith(",validation") and float(epochs[2].split(",")[-1]) < float(epochs[0].split(",")[-1])
    told = json.loads(command("train", "rows.csr", "--validation", "rows.csr", "-o", "m", "--json"))
    assert (
        told["validation"]["log_loss"]
        == json.loads(command("predict", "m", "rows.csr", "--json"))["metrics"]["log_loss"]
    )


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="it binds a process")
def test_wrong_launches_are_named(program):
    def bind():
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])

    words, launched = [program, "train", "rows.csr", "--threads", "8", "--json"], os.environ | {"PMI_SIZE": "4"}
    ran = subprocess.run(words, capture_output=True, text=True, env=launched, preexec_fn=bind, check=True)
    assert "one of 4 ranks" in ran.stderr and "bound to one core" in ran.stderr
    told = json.loads(ran.stdout)
    assert (told["threads"], told["threads_used"]) == (8, 1) and 1e6 < told["peak_memory"] < 1e9


def test_the_script_of_the_guide_ends_under_a_scheduler_that_keeps_stopping_it(command, program):
    guide = (ROOT / "docs/guides/cluster.md").read_text()
    script, job = (re.search(rf"```{kind}\n(.*?)```", guide, re.DOTALL)[1] for kind in ("bash", "yaml"))
    words = ["svrg", *json.loads(re.search(r"args: (.*)", job)[1])]
    assert " ".join(words) in script
    Path("days").mkdir()
    for name in ["1.csr", "2.csr"]:
        command("convert", "rows.csr", "-o", f"days/{name}")
    # In place of Slurm: it stops each step after two epochs, until the third turn.
    Path("scontrol").write_text('#!/bin/sh\necho "$@" >> queue\n')
    Path("srun").write_text(
        f'#!/bin/bash\nshift\n[ "$(cat queue | wc -l)" = 2 ] && exec {program} "$@"\n'
        f'{program} "$@" --log-every 0 2> >(grep -m 3 fitting: && kill -TERM $(cat pid); cat) &\n'
        "echo $! > pid; wait $!\n"
    )
    for stand_in in ["srun", "scontrol"]:
        Path(stand_in).chmod(0o755)
    environment = os.environ | {"PATH": f"{Path.cwd()}:{os.environ['PATH']}", "SLURM_JOB_ID": "7"}
    statuses = [subprocess.run(["bash", "-c", script], env=environment, capture_output=True).returncode for _ in "123"]
    assert statuses == [143, 143, 0] and Path("queue").read_text() == "requeue 7\n" * 2
    assert json.loads(command("info", "model.svrg", "--json"))["status"] == "converged"


@pytest.mark.parametrize("flags", [["--binary"], []], ids=["as they lie", "one is widened"])
def test_mapped_files_that_outgrow_the_memory_are_read_in_place(flags, command, program):
    command("generate", "-o", "a.csr", "--rows", 25_000, "--cols", 200, "--density", 0.3, "--binary")
    command("generate", "-o", "b.csr", "--rows", 1000, "--cols", 190, "--density", 0.3, *flags)
    files, settings = [*["a.csr"] * 9, "b.csr"], ["--threads", "1", "--l2", "1", "--json"]
    command("convert", *files, "-o", "all.csr")
    limits = ["prlimit", "--data=80000000", *["--fsize=1000000"] * len(flags)]
    told = json.loads(subprocess.run([*limits, program, "train", *files, *settings], capture_output=True).stdout)
    assert told["rows"] == 226_000 and any("temporary file" in note for note in told["notes"]) != bool(flags)
    assert told["objective"] == pytest.approx(json.loads(command("train", "all.csr", *settings))["objective"], rel=2e-6)
