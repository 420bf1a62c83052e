"""One script for each rule, run as `python -m gammabar.steps.NAME`: read, call the library, write.

`job.py` holds what all of them share. `studies.py` and `grids.py` are helpers, not steps.
"""

import gc
import os

# Set before NumPy loads. Threads would change the order of sums, and with it the last digits.
for _library in ("OMP", "OPENBLAS", "MKL"):
    os.environ[f"{_library}_NUM_THREADS"] = "1"
os.environ["VECLIB_MAXIMUM_THREADS"] = "1"

gc.set_threshold(500_000)  # imports make many objects and no garbage, so collecting them is waste
