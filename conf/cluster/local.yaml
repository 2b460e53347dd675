# Worker processes on this machine, started and stopped by the sweep.
kind: local
workers: null  # the cores to use, by default all
memory: null  # for each worker, such as 4GB; by default a share of the machine's
dashboard_port: 0  # any free port; null for no dashboard
wait: 60  # seconds without any worker before the launch gives up
