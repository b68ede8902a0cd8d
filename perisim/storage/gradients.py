"""Displacement gradients in a run's frames, sampled so that a large run costs little more than a small one."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from perisim.storage.stored import Stored
from scenarios.grid import occupied_layers

_NODES_TO_READ = 2_000_000


def affordable_frames(run: Stored, most: int) -> int:
    return min(max(_NODES_TO_READ // run.grid.size, 2), most, len(run.steps))


def gradients(run: Stored, frames: np.ndarray, among: np.ndarray, most_cells: int) -> Iterator[np.ndarray]:
    """For each frame, du_i/dx_j with axes (cell, i, j), in cells whose corners are all `among` the uncracked nodes."""
    sound = among & (run.field("chi") > 0) & (run.failed_at_step < 0)
    axes = tuple(range(sound.ndim))
    # A sheet of one layer has flat cells.
    corners = np.array(list(product(*((0, 1)[: len(occupied_layers(run.body, axis))] for axis in axes))))
    cells = np.flatnonzero(np.logical_and.reduce([np.roll(sound, -corner, axes) for corner in corners]))
    if not len(cells):
        return
    if len(cells) > most_cells:  # at random, since a stride can fall in step with the rows
        cells = np.random.default_rng(0).choice(cells, most_cells, replace=False)
    places = np.array(np.unravel_index(cells, sound.shape))[:, :, None] + corners.T[:, None, :]
    nodes = np.ravel_multi_index(tuple(places), sound.shape, mode="wrap")
    weights = 4 * (corners - corners.mean(axis=0)) / (len(corners) * run.grid.spacing)
    for u in run.frames("u", frames):
        at_corners = u.reshape(len(u), -1)[:, nodes]
        yield ((at_corners - at_corners[:, :, :1]) @ weights).transpose(1, 0, 2)
