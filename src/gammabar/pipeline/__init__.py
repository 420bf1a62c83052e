"""What runs around the jobs: deciding what to build, running Snakemake, the audit and the export.

A run passes through these modules in order:

- `launcher` starts Snakemake for the `gammabar` command.
- `workflow` is what the Snakefile calls, before and after the jobs.
- `preflight` loads the config and checks the data.
- `declarations` collects the jobs from the rule files, with `snakemake_internals`.
- `jobs` finds those that are out of date, and writes their work orders.
- `safety` locks the folder, and puts back a study that failed.
- `summary` is what a run prints at its end.

`audit` verifies results and crates. `export` writes a crate, and `privacy` says what it discloses.
"""
