"""How a job's process is started: forked from a warm one if that is on offer, or else afresh."""

import os
import shlex
import subprocess
import sys
from pathlib import Path
from typing import Self

from gammabar.files.places import PACKAGE

_VARIABLE = "GAMMABAR_WARM"  # read by steps/warm/call.py
# The same text either way: Snakemake reruns a job whose command has changed.
_LAUNCHER = shlex.join([sys.executable, "-I", "-S", str(PACKAGE / "steps/warm/call.py")])
STEP_COMMAND = _LAUNCHER.replace("{", "{{").replace("}", "}}")


class WarmProcess:
    """It ends when its input closes, so it cannot outlive this process."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._process: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> Self:
        # Elsewhere, system libraries that NumPy uses do not survive a fork.
        if sys.platform == "linux":
            command = [sys.executable, "-m", "gammabar.steps.warm", str(self._folder)]
            quiet = subprocess.DEVNULL
            self._process = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet
            )
        return self

    def offer(self) -> None:
        """To the jobs that this process starts from now on."""
        os.environ[_VARIABLE] = str(self._folder)

    def stop(self) -> None:
        os.environ.pop(_VARIABLE, None)
        if self._process:
            self._process.communicate()
            self._process = None

    def __exit__(self, *_: object) -> None:
        self.stop()
