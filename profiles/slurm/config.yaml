# Needs the `slurm` extra. Copy this folder, fill in your site's values, and run:
#   gammabar run -- --profile path/to/slurm
executor: slurm
jobs: 20
latency-wait: 60  # seconds for a shared file system to show a job's output
# default-resources:
#   slurm_account: my_account
#   slurm_partition: my_partition
