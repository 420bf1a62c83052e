"""Progress lines for work that takes more than a few seconds."""

import threading
import time
from typing import Self, TextIO

_FIRST_AFTER = 4.0  # seconds


class ProgressPrinter:
    """Prints `status` while its block runs, at intervals that grow."""

    def __init__(self, status: str, file: TextIO | None = None) -> None:
        self.status, self._file = status, file
        self._over = threading.Event()
        self._thread = threading.Thread(target=self._print_now_and_then, daemon=True)

    def set_status(self, status: str) -> None:
        self.status = status

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._over.set()
        self._thread.join()

    def _print_now_and_then(self) -> None:
        start = time.monotonic()
        while not self._over.wait(max(_FIRST_AFTER, (time.monotonic() - start) / 5)):
            line = f"  ...  {self.status} ({time.monotonic() - start:.0f} s)\n"
            print(line, end="", file=self._file, flush=True)
