"""Snapshots of u, force and chi from other programs' files, in those files' own units."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from perisim.runtime.resources import require_memory
from perisim.storage.arrays import open_arrays
from perisim.storage.data_set import Snapshot
from scenarios.textfiles import read_columns
from scenarios.wording import require_known, suggest

AXES = ("sample", "component", "x", "y")
QUANTITIES = ("u", "force", "chi")
_OFF_GRID = 0.02  # of a cell: room for coordinates that were printed with few digits


def parse_axes(text: str) -> list[str]:
    axes = text.replace(",", " ").lower().split()
    for axis in axes:
        require_known("axis", axis, AXES)
    if len(set(axes)) < len(axes) or not {"x", "y"} <= set(axes):
        raise ValueError(f"--axes '{text}' must name x and y, and no axis twice, as in sample,component,x,y.")
    return axes


def array_snapshots(path: Path, axes: list[str] | None, names: Mapping[str, str]) -> Iterator[Snapshot]:
    with open_arrays(path) as (arrays, reverse):
        u, force = (_components(path, arrays, names, quantity) for quantity in ("u", "force"))
        shapes = [part.shape[:: -1 if reverse else 1] for part in (*u, *force)]
        if len(set(shapes)) > 1:
            raise ValueError(f"{path}: u has shape {shapes[0]} and the force {shapes[-1]}. Give both the same.")
        if axes is None:
            raise ValueError(
                f"{path}: nothing says which axis of the shape {shapes[0]} is x. State their order with --axes, "
                "as in --axes sample,component,x,y."
            )
        scalar_axes = [axis for axis in axes if axis != "component"]
        vector_axes = axes if len(u) == 1 else scalar_axes
        sizes = dict(zip(vector_axes, shapes[0], strict=False))
        if len(shapes[0]) != len(vector_axes) or sizes.get("component", len(u)) != 2:
            raise ValueError(
                f"{path}: u has shape {shapes[0]}, which does not fit the axes {','.join(axes)} with 2 components. "
                "Correct --axes."
            )
        candidates = (
            [names["chi"]] if "chi" in names else [key for key in arrays if key.lower().split("/")[-1] == "chi"]
        )
        chi = arrays[_name(path, arrays, candidates)] if candidates else None
        chi_axes = [axis for axis in scalar_axes if chi is None or chi.ndim > 2 or axis != "sample"]
        if chi is not None and chi.shape[:: -1 if reverse else 1] != tuple(sizes[axis] for axis in chi_axes):
            raise ValueError(f"{path}: chi has shape {chi.shape}. Give it the axes of u, less the component.")
        for sample in range(sizes.get("sample", 1)):
            vectors = [
                np.concatenate([_sample(part, vector_axes, sample, reverse) for part in parts]) for parts in (u, force)
            ]
            mask = np.ones(vectors[0].shape[1:]) if chi is None else _sample(chi, chi_axes, sample, reverse)[0]
            yield Snapshot(vectors[0], mask, vectors[1])


def _name(path: Path, arrays: Mapping[str, Any], candidates: list[str]) -> str:
    for name in candidates:
        if name in arrays:
            if hasattr(arrays[name], "toarray") or arrays[name].dtype.kind not in "biuf":
                raise ValueError(f"{path}: '{name}' does not hold real numbers. Save it as a plain, dense array.")
            return name
    raise ValueError(
        f"{path} has no array named '{candidates[0]}'. {suggest(candidates[0], arrays)} "
        "Name yours with, for example, --name u=displacement."
    )


def _components(path: Path, arrays: Mapping[str, Any], names: Mapping[str, str], quantity: str) -> list[Any]:
    """One array with a component axis, or two named like u1 and u2."""
    stems = [names[quantity]] if quantity in names else [quantity, *(["L"] if quantity == "force" else [])]
    for stem in stems:
        if stem not in arrays and f"{stem}1" in arrays:
            return [arrays[_name(path, arrays, [f"{stem}{part}"])] for part in (1, 2)]
    return [arrays[_name(path, arrays, stems)]]


def _sample(array: Any, axes: list[str], sample: int, reverse: bool) -> np.ndarray:
    """With axes (component, x, y)."""
    stored = axes[::-1] if reverse else axes
    values = np.asarray(array[tuple(sample if axis == "sample" else slice(None) for axis in stored)], float)
    left = [axis for axis in stored if axis != "sample"]
    values = values.transpose([left.index(axis) for axis in AXES if axis in left])
    return values if values.ndim == 3 else values[None]


def table_columns(path: Path) -> dict[str, np.ndarray]:
    return read_columns(path, ["x", "y", "u1", "u2", "L1", "L2"], ("chi", "sample"))


def table_box(paths: list[Path], spacing: float) -> tuple[np.ndarray, tuple[int, ...]]:
    """The first node and the shape of the grid that holds the rows of every table. Lengths are in their unit."""
    corners = []
    for path in paths:
        columns = table_columns(path)
        corners += [[extreme(columns[axis]) for axis in "xy"] for extreme in (np.min, np.max)]
        if not np.isfinite(corners[-2:]).all():
            raise ValueError(f"{path} has a coordinate that is NaN or infinite. Remove that row.")
    low = np.min(corners, axis=0)
    shape = tuple(int(cells) + 1 for cells in ((np.max(corners, axis=0) - low) / spacing).round())
    require_memory(64 * shape[0] * shape[1])
    return low, shape


def table_snapshots(path: Path, spacing: float, low: np.ndarray, shape: tuple[int, ...]) -> Iterator[Snapshot]:
    """Rows may come in any order. A node with no row is outside the material."""
    columns = table_columns(path)
    cells = (np.stack([columns["x"], columns["y"]]) - low[:, None]) / spacing
    index = cells.round().astype(int)
    steps = [np.diff(np.unique(along)).min(initial=2**30) for along in index]
    if abs(cells - index).max() > _OFF_GRID or max(steps) != 1:
        raise ValueError(
            f"{path}: the rows do not lie on a grid of spacing {spacing:.7g}, in the file's length unit. Check "
            "--spacing and --length-unit, or interpolate the data on to a regular grid."
        )
    labels = columns.get("sample", np.zeros(index.shape[1]))
    for label in np.unique(labels):
        rows = np.flatnonzero(labels == label)
        if len(np.unique(np.ravel_multi_index(tuple(index[:, rows]), shape))) < len(rows):
            raise ValueError(
                f"{path} has two rows for one node. Use a file for each snapshot, or add a column 'sample'."
            )
        fields = np.zeros((5, *shape))
        for field, name in zip(fields, ("u1", "u2", "L1", "L2", "chi"), strict=True):
            field[tuple(index[:, rows])] = columns[name][rows] if name in columns else 1
        yield Snapshot(fields[:2], fields[4], fields[2:4])
