"""Keeping results whole when runs overlap or fail: the lock, backups of studies, and jobs'
errors.
"""

import os
import shutil
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import TextIO

from gammabar.errors import OUT_OF_MEMORY, InputError
from gammabar.store.files import RESULTS
from gammabar.store.records import RECORDS

try:
    import fcntl
except ImportError:  # on Windows
    fcntl = None  # type: ignore[assignment]

_BACKUPS = RESULTS / ".previous"


@cache
def lock(folder: Path) -> TextIO:
    """Lock the folder until this process ends, even by a kill. Waits for any other run."""
    if fcntl is None:
        raise InputError("The workflow needs Linux or macOS. On Windows, run it inside WSL.")
    folder.mkdir(exist_ok=True)
    file = (folder / ".lock").open("a")
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        print("Another run is using this folder; waiting for it.", flush=True)
        fcntl.flock(file, fcntl.LOCK_EX)
    except OSError:
        print(
            "This file system has no locks: do not start a second run in this folder.", flush=True
        )
    return file


def _backup_paths(study: str) -> dict[Path, Path]:
    return {RESULTS / part: _BACKUPS / part for part in (study, f"{RECORDS}/{study}")}


def back_up(studies: Iterable[str]) -> None:
    """Back up these studies' results, since Snakemake deletes a job's outputs as it starts.

    A backup left by a killed run stays: it is older than the half-finished state that run left.
    """
    for study in studies:
        for live, kept in _backup_paths(study).items():
            if live.is_dir() and not kept.exists():
                staged = kept.with_name(f".{kept.name}")
                shutil.rmtree(staged, ignore_errors=True)
                shutil.copytree(live, staged, copy_function=_link_or_copy)
                staged.rename(kept)


def _link_or_copy(source: str, target: str) -> None:
    try:
        os.link(source, target)  # safe, since results are replaced and never written in place
    except OSError:
        shutil.copy2(source, target)


def restore(study: str) -> bool:
    """Put back a study's backup, and say whether there was one."""
    if not all(kept.is_dir() for kept in _backup_paths(study).values()):
        return False
    for live, kept in _backup_paths(study).items():
        shutil.rmtree(live, ignore_errors=True)
        shutil.move(kept, live)
    return True


def discard_backups() -> None:
    shutil.rmtree(_BACKUPS, ignore_errors=True)


LOGS = RESULTS / "logs"
KILLED = f"the job was killed, most likely since it ran {OUT_OF_MEMORY}"
_MARK = "\nerror: "


def logged_errors() -> dict[Path, str]:
    """The error message of each log that has one."""
    texts = {
        log: "\n" + log.read_text(encoding="utf-8", errors="replace")
        for log in sorted(LOGS.rglob("*.log"))
    }
    marked = {log: text.partition(_MARK)[2].strip() for log, text in texts.items()}
    return {log: text for log, text in marked.items() if text}


def failure_lines() -> list[str]:
    errors = logged_errors().items()
    return [f"{log.relative_to(LOGS).with_suffix('')}: {text}" for log, text in errors]


def clear_failure_logs() -> None:
    for log in logged_errors():
        log.unlink()
