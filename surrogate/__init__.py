"""Learned forces and fields: layers, networks, training and checkpoints. Internal to perisim."""
