"""One study in memory: its options, cohort, match and analysis. No path and no config file."""
