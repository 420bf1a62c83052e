"""One script for each rule, run as `python -m gammabar.steps.NAME`: read, call the library, write.

`job.py` holds what all of them share. `studies.py` and `grids.py` are helpers, not steps.
"""

import gc
import os
import sys

# Set before NumPy loads. Threads would change the order of sums, and with it the last digits.
for _library in ("OMP", "OPENBLAS", "MKL"):
    os.environ[f"{_library}_NUM_THREADS"] = "1"
os.environ["VECLIB_MAXIMUM_THREADS"] = "1"

# Importing makes many lasting objects and no garbage. Searching them takes a third of a short job,
# so the collector is off until `run_step`.
if sys.argv[0] == "-m":  # as it is while Python imports the package of a step that it will run
    gc.disable()
