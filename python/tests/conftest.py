import json
import os
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture(scope="session")
def samples():
    return ROOT / "datasets"


@pytest.fixture(scope="session")
def program():
    """The `svrg` command: $SVRG_COMMAND, or else a build of this checkout."""
    program = os.environ.get("SVRG_COMMAND")
    if program is None:
        build = ["cargo", "build", "--quiet", "--message-format=json"]
        messages = subprocess.run(build, cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True).stdout.splitlines()
        (program,) = filter(None, (json.loads(message).get("executable") for message in messages))
    return program


@pytest.fixture(scope="session")
def command(program):
    """Runs the command and returns its output."""

    def run(*arguments):
        return subprocess.run([program, *map(str, arguments)], check=True, stdout=subprocess.PIPE, text=True).stdout

    return run


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """In CI, a test that is skipped has failed."""
    report = yield
    if report.skipped and "CI" in os.environ:
        report.outcome, report.longrepr = "failed", f"skipped in CI: {report.longrepr}"
    return report
