"""The process that imports one step, and forks each of its jobs."""

import gc
import json
import multiprocessing
import os
import runpy
import socket
import sys
from contextlib import suppress
from importlib import import_module
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess

FORK = multiprocessing.get_context("fork")


def serve(step: str, listener: socket.socket, lifeline: int, ready: Connection) -> None:
    """Until the `lifeline` pipe closes. A job whose caller has gone is ended."""
    module = f"gammabar.steps.{step}"
    with suppress(Exception):  # the job meets the fault again, and has a log for it
        import_module(module)
        del sys.modules[module]
    gc.freeze()
    ready.close()
    jobs: dict[socket.socket, BaseProcess] = {}
    while True:
        events = wait([lifeline, listener, *jobs, *(job.sentinel for job in jobs.values())])
        for caller, job in list(jobs.items()):
            if {lifeline, caller, job.sentinel} & set(events):
                _end(jobs.pop(caller), caller, finished=job.sentinel in events)
        if lifeline in events:
            return
        if listener in events:
            caller = listener.accept()[0]
            jobs[caller] = _start(module, caller)


def _start(module: str, caller: socket.socket) -> BaseProcess:
    streams = socket.recv_fds(caller, 1, 2)[1]
    with caller.makefile("rb") as request:
        job = FORK.Process(target=_run, args=(module, request.readline(), streams))
    job.start()
    for stream in streams:
        os.close(stream)
    return job


def _run(module: str, request: bytes, streams: list[int]) -> None:
    for number, stream in enumerate(streams, start=1):
        os.dup2(stream, number)
    sys.argv[1:] = json.loads(request)
    # The plain command loads nothing of this package, so the record must not name it.
    for name in [name for name in sys.modules if name.startswith(__package__)]:
        del sys.modules[name]
    runpy.run_module(module, run_name="__main__", alter_sys=True)


def _end(job: BaseProcess, caller: socket.socket, *, finished: bool) -> None:
    if not finished:
        job.kill()
    job.join()
    code = job.exitcode or 0
    with caller, suppress(OSError):
        caller.send(bytes([code if code >= 0 else 128 - code]))  # as a shell reports a signal
    job.close()
