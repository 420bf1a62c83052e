"""What failed jobs said in their logs."""

from pathlib import Path

from gammabar.errors import OUT_OF_MEMORY
from gammabar.files.places import RESULTS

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
