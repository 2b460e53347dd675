# Workers in batch jobs, through dask-jobqueue. Jobs come and go with the work that is left.
kind: slurm
cores: 8  # of each job, which runs that many tasks at once
memory: 16GB  # of each job
walltime: "01:00:00"
max_jobs: 4
queue: null
account: null
interface: null  # the network interface of the scheduler and the workers, such as ib0
log_directory: null  # by default, logs are removed when the launch ends
wait: 600  # seconds without any worker before the launch gives up; time in the queue is free
dashboard_port: 0  # any free port on loopback; null for no dashboard
