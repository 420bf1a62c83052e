"""What the `gammabar` command asks of the Snakefile, and what it answers.

The two meet only in a small folder, which Snakemake's config names. So the Snakefile acts alike
in the command's own process, in another one, and on a cluster's node.
"""

import os
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Literal, Self

from gammabar.config.loading import Origin
from gammabar.files.staging import replacing
from gammabar.files.tables import read_json, write_json

_KEY = "gammabar_request"
_PREFIX = "request-"
Topic = Literal["graph", "expected", "refusal", "failure", "success"]


def remove_abandoned(within: Path) -> None:
    """Only a killed run leaves its folder. Hold the lock, so that no other run is alive."""
    for folder in within.glob(f"{_PREFIX}*"):
        shutil.rmtree(folder, ignore_errors=True)


@dataclass(frozen=True)
class Exchange:
    folder: Path

    @classmethod
    @contextmanager
    def asking(
        cls, origin: Origin, *, graph_only: bool = False, within: Path | None = None
    ) -> Iterator[Self]:
        """With `graph_only`, the Snakefile only lists its jobs, and changes nothing."""
        with tempfile.TemporaryDirectory(prefix=_PREFIX, dir=within) as made:
            folder = os.path.relpath(made) if within else made  # a socket's path must be short
            request = {"origin": asdict(origin), "graph_only": graph_only, "project": os.getcwd()}
            write_json(request, Path(folder, "request.json"))
            yield cls(Path(folder))

    @classmethod
    def named_in(cls, config: Mapping[str, Any]) -> Self | None:
        return cls(Path(config[_KEY])) if _KEY in config else None

    @property
    def arguments(self) -> list[str]:
        return ["--config", f"{_KEY}={self.folder}"]

    @property
    def origin(self) -> Origin:
        return Origin(**read_json(self.folder / "request.json")["origin"])

    @property
    def project(self) -> str:
        """The folder that the origin's paths start from."""
        return read_json(self.folder / "request.json")["project"]

    @property
    def graph_only(self) -> bool:
        return read_json(self.folder / "request.json")["graph_only"]

    def tell(self, topic: Topic, content: Any) -> None:
        with replacing(self.folder / f"{topic}.json") as staged:
            write_json(content, staged)

    def answer(self, topic: Topic) -> Any:
        path = self.folder / f"{topic}.json"
        return read_json(path) if path.is_file() else None
