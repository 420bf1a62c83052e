"""Interrupts, kills, a full disk and a second run leave whole results and no process."""

import os
import resource
import shutil
import signal
import subprocess
import sys
import time

import pytest
from support import (
    assert_same_results,
    audit,
    call,
    command,
    gammabar,
    result_bytes,
)

pytestmark = pytest.mark.slow
# It names its process, and then waits until the test lets it go on.
WAITING_STEP = """
import os, time

def step(job):
    print(os.getpid(), flush=True)
    while not os.path.exists("go on"):
        time.sleep(0.05)
    sensitivity(job)

run_step(step)
"""


def start(folder, *words):
    words = command("run", "my.yaml", *words)
    return subprocess.Popen(
        words,
        cwd=folder,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


def refuse_large_files():  # as a full disk does
    resource.setrlimit(resource.RLIMIT_FSIZE, (60_000, 60_000))


def test_killed_runs_and_a_failed_write_leave_no_partial_result(built):
    before = result_bytes(built)
    shutil.rmtree(built / "results")
    for _ in range(3):
        with start(built) as run:
            run.stdout.readline()  # one more job is done, and the next is under way
            os.killpg(run.pid, signal.SIGKILL)
        assert all(
            before[name] == content
            for name, content in result_bytes(built).items()
            if "/." not in name
        )
    full = gammabar(built, "run", "my.yaml", ok=False, preexec_fn=refuse_large_files)
    assert "too large" in full.text
    assert result_bytes(built).items() < before.items()
    gammabar(built, "run", "my.yaml", "--", "--cores", "1")
    assert_same_results(built, before)
    audit(built)


def test_two_runs_in_one_folder_take_turns(built):
    before = result_bytes(built)
    (built / "results/studies/smoking/balance.png").unlink()
    runs = [start(built), start(built)]
    texts = [run.communicate()[0] for run in runs]
    assert [run.returncode for run in runs] == [0, 0]
    assert sum("Nothing to be done" in text for text in texts) == 1
    assert_same_results(built, before)


@pytest.mark.parametrize(
    ("send", "number"),
    [(os.killpg, signal.SIGINT), (os.kill, signal.SIGTERM), (os.kill, signal.SIGKILL)],
    ids=["Ctrl-C", "SIGTERM to the command alone", "SIGKILL to the command alone"],
)
def test_a_signal_during_a_job_stops_the_run(built, checkout, send, number):
    before = result_bytes(built)
    step = checkout / "src/gammabar/steps/sensitivity.py"
    step.write_text(step.read_text().partition("if __name__")[0] + WAITING_STEP)
    with start(built) as run:
        job = int(run.stdout.readline())
        send(run.pid, number)
        if send is os.kill:  # the job got no signal, and Snakemake waits for it
            time.sleep(1)
            (built / "go on").touch()
        printed, errors = run.communicate(timeout=60)  # ends when no process holds the pipes
    assert "report" not in printed
    assert_same_results(built, before)
    with pytest.raises(ProcessLookupError):
        os.kill(job, 0)
    if number != signal.SIGKILL:
        assert errors == "gammabar: interrupted; the next run continues from here.\n"
        assert run.returncode == 130
        with pytest.raises(ProcessLookupError):
            os.killpg(run.pid, 0)


def test_without_file_locks_a_run_points_to_wsl(built):
    script = "import sys; sys.modules['fcntl'] = None; import gammabar.cli as c; exit(c.main())"
    done = call(built, [sys.executable, "-c", script, "run", "my.yaml"], ok=False)
    assert (done.returncode, done.text.count("\n"), "WSL" in done.text) == (2, 1, True)
