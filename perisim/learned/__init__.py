"""A checkpoint as a force model, and the synthetic fields that widen its training."""
