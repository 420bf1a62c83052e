"""The fast solver: 64-bit integers, with its inner loops compiled to machine code."""
