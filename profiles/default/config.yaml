# Snakemake reads this by itself, so `snakemake --cores all` acts like `gammabar run`.
keep-going: true        # one study's failure does not stop the others
rerun-incomplete: true  # carry on after a kill
nolock: true            # gammabar holds a lock of its own, which a kill cannot leave behind
scheduler: greedy       # the default starts a solver for every round of jobs
rerun-triggers: [mtime, input, params]  # work orders stand for the code and the packages
