"""The nodes of regions that do not follow the cells."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from scenarios.facets import Facets, Solid, surface, window_round
from scenarios.grid import TOLERANCE, Grid
from scenarios.shapes import combine
from scenarios.spreading import Spreader

_SAMPLES = {2: 16, 3: 4}  # along each axis of a cell
_CELLS_AT_ONCE = 4096


def nodes_nearest(regions: Sequence[Solid], spreader: Spreader) -> np.ndarray:
    """The flat indices of the nodes nearest to what some thin regions and the body have in common."""
    grid, slack = spreader.grid, TOLERANCE * spreader.grid.spacing
    window = window_round([spreader.body, *regions], grid)
    cutters = [shape for region in regions for shape in region]
    facets = surface([spreader.body, *regions], [], grid, window)
    if not len(facets):  # a region may just touch the surface
        facets = surface([spreader.body], cutters, grid, window)
        facets = facets[np.all([facets.within(region, slack) for region in regions], axis=0)]
    inside = (np.transpose(facets.beside(-4 * slack)) - grid.origin) / grid.spacing
    return np.unique(spreader.nearest(inside)[1])


def volume_shares(regions: Sequence[Solid], spreader: Spreader) -> tuple[np.ndarray, np.ndarray]:
    """Nodes, and the volume of the regions' common part within the body that each stands for, in cells."""
    grid, solids = spreader.grid, [spreader.body, *regions]
    outline = surface(solids, [], grid, window_round(solids, grid))
    if not len(outline):
        return np.zeros(0, int), np.zeros(0)
    inside = spreader.intact.copy()
    for region in regions:
        inside &= combine(region, grid.position(), TOLERANCE * grid.spacing)
    cut = _cells_cut(outline, spreader)
    inside.flat[cut] = True
    nodes = np.flatnonzero(inside)
    shares = np.ones(len(nodes))
    shares[np.searchsorted(nodes, cut)] = _covered(cut, regions, spreader.body, grid)
    nodes, shares = nodes[shares > 0], shares[shares > 0]
    if not len(nodes):
        nodes = nodes_nearest(regions, spreader)
        shares = np.ones(len(nodes))
    scale = outline.volume / grid.cell_volume / shares.sum()
    return nodes, shares if abs(scale - 1) < 1e-9 else shares * scale


def _cells_cut(outline: Facets, spreader: Spreader) -> np.ndarray:
    """The intact nodes near the part of an outline that runs through the body."""
    grid = spreader.grid
    inner = outline[combine(spreader.body, outline.beside(TOLERANCE * grid.spacing), 0)]
    cells, near = (inner.position - grid.origin) / grid.spacing, np.zeros(grid.shape, bool)
    for corner in product((TOLERANCE, 1 - TOLERANCE), repeat=len(grid.shape)):
        near[tuple((np.floor(cells + corner).astype(int) % grid.shape).T)] = True
    return np.flatnonzero(near & spreader.intact)


def _covered(nodes: np.ndarray, regions: Sequence[Solid], body: Solid, grid: Grid) -> np.ndarray:
    """The share of each node's material that lies in the regions."""
    dimension, shares = len(grid.shape), np.zeros(len(nodes))
    count = _SAMPLES[dimension]
    samples = ((np.indices((count,) * dimension).reshape(dimension, 1, -1) + 0.5) / count - 0.5) * grid.spacing
    for first in range(0, len(nodes), _CELLS_AT_ONCE):
        some, slack = slice(first, first + _CELLS_AT_ONCE), TOLERANCE * grid.spacing
        points = list(grid.points(nodes[some])[:, :, None] + samples)
        material = combine(body, points, slack)
        inside = np.all([material, *(combine(region, points, slack) for region in regions)], axis=0)
        shares[some] = inside.sum(axis=1) / np.maximum(material.sum(axis=1), 1)
    return shares
