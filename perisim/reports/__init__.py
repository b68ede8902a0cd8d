"""Numbers and files derived from runs, data sets and checkpoints."""
