"""The tables and figures of Heng, Chiu and Kang's paper, laid out from computed results.

paper_tables    the simulation tables, the NHANES tables, and two tables of error rates
paper_figures   Figures 1 and 2
scorecard       each printed cell beside the computed one, and the known errata
report_section  the paper's part of the HTML report

The paper's methods are in `inference` and `planning`.
"""
