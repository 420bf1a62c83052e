"""The notebook interface: `gb.match`, and the `Match` and `Analysis` that it leads to.

`source.py` runs the stages of `gammabar.study` on a data frame, which `frames.py` converts.
"""
