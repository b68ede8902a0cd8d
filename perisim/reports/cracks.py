"""A run's cracks in numbers."""

from typing import Any

import numpy as np

from perisim.storage.run import Run


def crack_history(run: Run, times: np.ndarray) -> dict[str, np.ndarray]:
    """New crack length and branchings over all arms, and the main arm's tip, at each time."""
    paths, nothing = run.cracks(), np.zeros(len(times))
    tip, speed = np.full((len(times), 2), np.nan), nothing
    if paths:
        main, reached = paths[0], paths[0].reached(times)
        tip[reached >= 0] = main.points[reached[reached >= 0]]
        speed = np.where((reached >= 0) & (times <= main.times[-1]), main.speeds(run.horizon)[reached], 0.0)
    return {
        "crack_length": sum((path.length_at(times) for path in paths), nothing),
        "branches": sum((times >= path.times[0] for path in paths if path.is_branch), nothing).astype(int),
        "tip_x": tip[:, 0],
        "tip_y": tip[:, 1],
        "tip_speed": speed,
    }


def crack_summary(run: Run) -> dict[str, Any]:
    paths = run.cracks()
    if not paths:
        return {}
    return {
        "length": float(sum(path.distances[-1] for path in paths)),
        "branches": sum(path.is_branch for path in paths),
        "tip_x": float(paths[0].points[-1, 0]),
        "tip_y": float(paths[0].points[-1, 1]),
        "peak_tip_speed": float(paths[0].speeds(run.horizon).max()),
    }
