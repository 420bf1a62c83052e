"""Run all benchmarks, or those named, and print Markdown. Run it alone: it uses every core."""

import argparse
import os
import platform
from pathlib import Path

from benchmarks import (
    accuracy,
    binary,
    build,
    designs,
    doubts,
    effects,
    inference,
    matching,
    outcomes,
    reading,
    sets,
    solver,
    studies,
    suspicions,
    varying,
    verdicts,
)

BENCHMARKS = {
    "build": build.run,
    "matching": matching.run,
    "solver": solver.run,
    "studies": studies.run,
    "million": studies.million,
    "inference": inference.run,
    "accuracy": accuracy.run,
    "sets": sets.run,
    "sets-speed": sets.speed,
    "effects": effects.run,
    "binary": binary.run,
    "binary-speed": binary.speed,
    "designs": designs.run,
    "verdicts": lambda: verdicts.run(options.draws, options.processes, options.save),
    "varying": lambda: varying.run(options.draws, options.processes, options.save),
    "acic": varying.acic,
    "doubts": lambda: doubts.run(options.draws, options.processes, options.save),
    "outcomes": lambda: outcomes.run(options.draws, options.processes, options.save),
    "outcomes-bias": lambda: outcomes.bias(options.draws, options.processes, options.save),
    "outcomes-speed": outcomes.speed,
    "reading": reading.run,
    "suspicions": suspicions.run,
    "suspicions-public": suspicions.public,
}

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("names", nargs="*", help=f"any of {', '.join(BENCHMARKS)}")
parser.add_argument("--draws", type=int, default=400, help="of each simulated world")
parser.add_argument("--processes", type=int, help="for those draws; by default one for each core")
parser.add_argument("--save", type=Path, help="a file to keep one benchmark's draws in")
options = parser.parse_args()
names = options.names or list(BENCHMARKS)
if unknown := set(names) - set(BENCHMARKS):
    parser.error(f"unknown benchmark: {', '.join(unknown)}")
print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
for name in names:
    print(f"\n## {name}\n")
    BENCHMARKS[name]()
