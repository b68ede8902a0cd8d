"""The machine: progress, threads, memory, devices and stopping."""
