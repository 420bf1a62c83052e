"""One small script for each rule: read, call the library, write."""

import gc
import os

# Set before NumPy loads. Threads would change the order of sums, and with it the last digits.
for _library in ("OMP", "OPENBLAS", "MKL"):
    os.environ[f"{_library}_NUM_THREADS"] = "1"
os.environ["VECLIB_MAXIMUM_THREADS"] = "1"

# Imports make millions of objects that are no garbage, and a job is too short to make much.
gc.set_threshold(500_000)
