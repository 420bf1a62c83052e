"""`./run test` has each Python process load this, and so collect garbage less often.

The workflow tests start hundreds of short processes, which would spend about a fifth of their time
searching freshly imported modules for garbage. The test of the wheel runs without this file.
"""

import atexit
import gc

gc.set_threshold(500_000)
atexit.register(gc.freeze)
