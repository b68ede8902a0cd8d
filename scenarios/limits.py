"""Limits on input, far above real use. Past them a job is refused before any work."""

MAX_NODES = 2_000_000_000
MAX_STEPS = 1_000_000_000
MAX_HORIZON_CELLS = 64
MAX_SCENARIO_BYTES = 16 * 2**20
MAX_TABLE_BYTES = 4 * 2**30
MAX_MASK_PIXELS = 150_000_000
MAX_UNIT_CHARACTERS = 40
