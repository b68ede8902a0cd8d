"""Finding the load at which a part breaks, whatever its size."""
