"""Fetch every remote file into the cache, and note which could be had."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from gammabar.errors import GammabarWarning, InputError, raise_problems
from gammabar.readers.downloads import UnavailableError, fetch
from gammabar.steps.job import Job, run_step
from gammabar.store.files import RAW, write_json


def download(job: Job) -> None:
    files, options = job.settings["files"], job.options

    def attempt(name: str) -> Exception | None:
        progress = partial(job.progress, what=f"downloading {name}")
        try:
            fetch(
                files[name]["url"],
                files[name]["sha256"],
                RAW / name,
                timeout=options["timeout"],
                retries=options["retries"],
                progress=progress,
            )
        except (InputError, UnavailableError) as error:
            return error
        return None

    with ThreadPoolExecutor(6) as pool:
        failures = dict(zip(files, pool.map(attempt, files), strict=True))
    wrong = [str(error) for error in failures.values() if isinstance(error, InputError)]
    absent = [
        f"{name}: {error} ({files[name]['url']})"
        for name, error in failures.items()
        if isinstance(error, UnavailableError)
    ]
    if options["strict"]:
        wrong += [
            f"{text}. Put it in {RAW}/, or unset strict to build the rest." for text in absent
        ]
    raise_problems(wrong)
    for text in absent:
        warnings.warn(text, GammabarWarning, stacklevel=1)
    for name, error in failures.items():
        if error is None:
            job.uses_source((RAW / name).as_posix(), files[name]["url"])
    status = {name: files[name] | {"available": error is None} for name, error in failures.items()}
    write_json(status, job.output("downloads.json"))


if __name__ == "__main__":
    run_step(download)
