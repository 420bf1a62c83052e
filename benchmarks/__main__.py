"""Run all benchmarks, or those named, and print Markdown. Run it alone: it uses every core."""

import argparse
import os
import platform

from benchmarks import (
    accuracy,
    binary,
    build,
    designs,
    effects,
    inference,
    matching,
    reading,
    sets,
    solver,
    studies,
    suspicions,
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
    "reading": reading.run,
    "suspicions": suspicions.run,
}

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("names", nargs="*", help=f"any of {', '.join(BENCHMARKS)}")
names = parser.parse_args().names or list(BENCHMARKS)
if unknown := set(names) - set(BENCHMARKS):
    parser.error(f"unknown benchmark: {', '.join(unknown)}")
print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
for name in names:
    print(f"\n## {name}\n")
    BENCHMARKS[name]()
