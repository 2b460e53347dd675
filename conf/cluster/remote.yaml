# A scheduler that is already running. Set the address or the scheduler file.
kind: remote
address: null
scheduler_file: null
timeout: 5  # seconds to reach the scheduler
wait: 60  # seconds without any worker before the launch gives up
