"""One small script for each rule: read, call the library, write."""

import os

# Set before NumPy loads. Threads would change the order of sums, and with it the last digits.
for _library in ("OMP", "OPENBLAS", "MKL"):
    os.environ[f"{_library}_NUM_THREADS"] = "1"
os.environ["VECLIB_MAXIMUM_THREADS"] = "1"
