"""Packs the workflow, its data and the commit into a wheel. A checkout uses its own files."""

import subprocess
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

BUNDLED = (
    "Snakefile",
    "config.yaml",
    "workflow",
    "profiles",
    "envs",
    "data/published.csv",
    "data/examples",
)


class BundleHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if version == "editable":
            return
        build_data["force_include"] |= {name: f"gammabar/bundle/{name}" for name in BUNDLED}
        if commit := self._commit():
            self._scratch = tempfile.TemporaryDirectory()  # lives as long as the build
            stamp = Path(self._scratch.name, "COMMIT")
            stamp.write_text(commit + "\n")
            build_data["force_include"][str(stamp)] = "gammabar/bundle/COMMIT"

    def _commit(self) -> str:
        if not Path(self.root, ".git").exists():
            return ""
        command = ["git", "describe", "--always", "--abbrev=40", "--exclude=*", "--dirty= modified"]
        try:
            return subprocess.check_output(command, cwd=self.root, text=True).strip()
        except (OSError, subprocess.CalledProcessError):
            return ""
