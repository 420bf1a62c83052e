"""The matching solver in Python, with unbounded integers. It is frozen: `solver` says why.

solver        The search: solve a sparse graph, price all pairs, and repeat
relaxation    Its start, from the assignment relaxation
forest        Edmonds' blossom algorithm
pricing       The check of the duals against all pairs
edges         Sets of edges, and costs as exact integers
"""
