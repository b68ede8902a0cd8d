"""Whole studies: the demo, validation, and the paper's experiments."""
