"""The fast matching solver: 64-bit integers, with its inner loops compiled by numba.

build              Compiles or loads the kernels. Call it before importing the rest
search             The search: solve a sparse graph, price all pairs, and repeat
matrix_pricing     That search for a matrix of costs
formula_pricing    That search for the balanced design's formula
state              A matching with its duals
kernels            The inner loops
"""
