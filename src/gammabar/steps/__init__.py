"""One script for each rule, run as `python -m gammabar.steps.NAME`: read, call the library, write.

`job.py` holds what all of them share. `studies.py` and `grids.py` are helpers, not steps.
"""

import os

# Set before NumPy loads. Threads would change the order of sums, and with it the last digits.
for _library in ("OMP", "OPENBLAS", "MKL"):
    os.environ[f"{_library}_NUM_THREADS"] = "1"
os.environ["VECLIB_MAXIMUM_THREADS"] = "1"
