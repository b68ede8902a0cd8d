"""Crack paths, lengths, tips and distances, from the step at which each node failed.

A 3D crack is measured as seen along z.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

# In horizons. A crack is a band of nodes up to two horizons wide, and a shorter spur is only its roughness.
_BAND = 1.5
_SHORTEST_BRANCH = 2.0
_SPEED_WINDOW = 4.0
_STRIDE = 1.05


@dataclass(frozen=True)
class CrackPath:
    """One arm of a crack, from where it began to its tip."""

    points: np.ndarray  # (n, 2), in m
    times: np.ndarray  # when the tip passed each, in s
    is_branch: bool

    @property
    def distances(self) -> np.ndarray:
        return np.concatenate([[0.0], np.cumsum(np.linalg.norm(np.diff(self.points, axis=0), axis=1))])

    def reached(self, times: np.ndarray) -> np.ndarray:
        """The index of the tip at each time; -1 before the start."""
        return np.searchsorted(self.times, times, side="right") - 1

    def length_at(self, times: np.ndarray) -> np.ndarray:
        return self.distances[np.maximum(self.reached(times), 0)]

    def speeds(self, horizon: float) -> np.ndarray:
        """At each point, averaged over the last few horizons: nodes fail in bursts."""
        distances = self.distances
        behind = np.searchsorted(distances, distances - _SPEED_WINDOW * horizon, side="right") - 1
        elapsed = self.times - self.times[behind]
        known = (behind >= 0) & (elapsed > 0)
        return np.where(known, (distances - distances[behind]) / np.where(known, elapsed, 1), 0.0)


def failure_times(failed_at_step: np.ndarray, dt: float) -> np.ndarray:
    """In the x-y plane; infinite where nothing failed."""
    times = np.where(failed_at_step > 0, failed_at_step * dt, np.inf)
    return times.min(axis=2) if times.ndim == 3 else times


def trace_cracks(times: np.ndarray, origin: np.ndarray, spacing: float, horizon: float) -> list[CrackPath]:
    """Every arm of every crack. The first is the longest arm of the earliest crack.

    Failure spreads from a node to neighbours that failed no earlier. The node farthest along such routes is a
    tip; its route back is an arm, which accounts for the band round it. What is left gives the other arms.
    """
    cells = np.argwhere(np.isfinite(times))
    if not len(cells):
        return []
    when, reach = times[tuple(cells.T)], max(horizon / spacing, 1.5)
    tree = KDTree(cells)
    routes = _routes(tree, when, _STRIDE * reach)
    covered = np.zeros(len(cells), bool)
    paths: list[CrackPath] = []
    while not covered.all():
        root = np.flatnonzero(~covered)[when[~covered].argmin()]
        distance, previous = dijkstra(routes, indices=root, return_predecessors=True)
        reachable = np.flatnonzero(np.isfinite(distance))
        for tip in reachable[np.argsort(-distance[reachable].round(6), kind="stable")]:
            if covered[tip]:
                continue
            arm = [tip]
            while arm[-1] != root and not covered[arm[-1]]:
                arm.append(previous[arm[-1]])
            joins = bool(covered[arm[-1]])
            covered[np.concatenate(tree.query_ball_point(cells[arm], _BAND * reach))] = True
            if not paths or distance[tip] - distance[arm[-1]] >= _SHORTEST_BRANCH * reach:
                is_branch = joins and distance[arm[-1]] > _BAND * reach
                paths.append(CrackPath(origin[:2] + spacing * cells[arm[::-1]], when[arm[::-1]], bool(is_branch)))
    return paths


def _routes(tree: KDTree, when: np.ndarray, stride: float) -> csr_array:
    pairs = tree.query_pairs(stride, output_type="ndarray")
    source, target = np.concatenate([pairs, pairs[:, ::-1]]).T
    onward = when[target] >= when[source]
    source, target = source[onward].astype(np.int32), target[onward].astype(np.int32)
    lengths = np.linalg.norm(tree.data[source] - tree.data[target], axis=1)
    return csr_array((lengths, (source, target)), shape=(tree.n, tree.n))


def hausdorff_distance(first: np.ndarray, second: np.ndarray) -> float:
    """Between two sets of points; infinite if exactly one is empty."""
    if not len(first) or not len(second):
        return 0.0 if len(first) == len(second) else np.inf
    return float(max(KDTree(first).query(second)[0].max(), KDTree(second).query(first)[0].max()))


def overlap(first: np.ndarray, second: np.ndarray) -> float:
    """Intersection over union of two masks; 1 if both are empty."""
    union = np.count_nonzero(first | second)
    return np.count_nonzero(first & second) / union if union else 1.0
