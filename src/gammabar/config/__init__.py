"""What a config file may say, with every default.

`parsing` reads the YAML, and `loading` checks it against the top level, `Config`. `sources` holds
a study's data files, and `simulation` the paper's grids and users' planning problems. A study's
other options are in `study/`, since the Python interface takes them too.
"""
