"""Local jobs forked from processes that have done their imports already.

A small job spends most of its time importing. So while Snakemake starts, `gammabar run` has one
process load the libraries. That forks a server for each step, which imports the step and forks
each of its jobs. A job has then loaded the same modules as the plain command would have.
"""
