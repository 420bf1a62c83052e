"""The solver's inner loops, for numba. Only `records` is imported outside the compiling process."""
