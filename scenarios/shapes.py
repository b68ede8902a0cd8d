"""Shapes and cracks. One given in x and y runs through the whole thickness of a 3D body."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, ValidationInfo, model_validator

from scenarios import masks
from scenarios.section import PlanePoint, Point, PositiveLength, Section, file_beside_scenario

Coordinates = Sequence[np.ndarray]
Bounds = tuple[np.ndarray, np.ndarray]


class _Shape(Section):
    subtract: bool = False

    def bounds(self) -> Bounds:
        raise NotImplementedError

    def contains(self, position: Coordinates, slack: float) -> np.ndarray:
        """Whether points lie inside. `slack` keeps rounding from deciding about those on the outline."""
        raise NotImplementedError


class Box(_Shape):
    shape: Literal["rectangle", "box"]
    min: Point
    max: Point

    @model_validator(mode="after")
    def _corners_in_order(self) -> Self:
        if len(self.min) != len(self.max) or not np.less(self.min, self.max).all():
            raise ValueError("min must lie below max on every axis. Give the lowest and the highest corner.")
        return self

    def bounds(self) -> Bounds:
        return np.array(self.min), np.array(self.max)

    def contains(self, position: Coordinates, slack: float) -> np.ndarray:
        inside = np.array(True)
        for x, low, high in zip(position, self.min, self.max, strict=False):
            inside = inside & ((x >= low - slack) & (x <= high + slack))
        return inside


class Ball(_Shape):
    shape: Literal["circle", "sphere"]
    centre: Point
    radius: PositiveLength

    @model_validator(mode="after")
    def _centre_suits_shape(self) -> Self:
        if len(self.centre) != (2 if self.shape == "circle" else 3):
            raise ValueError("a circle's centre has two coordinates and a sphere's three. Change one of them.")
        return self

    def bounds(self) -> Bounds:
        return np.subtract(self.centre, self.radius), np.add(self.centre, self.radius)

    def contains(self, position: Coordinates, slack: float) -> np.ndarray:
        squared = sum((x - centre) ** 2 for x, centre in zip(position, self.centre, strict=False))
        return np.asarray(squared <= (self.radius + slack) ** 2)


class Polygon(_Shape):
    shape: Literal["polygon"]
    points: Annotated[tuple[PlanePoint, ...], Field(min_length=3)]

    def bounds(self) -> Bounds:
        return np.min(self.points, axis=0), np.max(self.points, axis=0)

    def contains(self, position: Coordinates, slack: float) -> np.ndarray:
        from matplotlib.path import Path

        x, y = np.broadcast_arrays(*position[:2])
        inside = Path(self.points).contains_points(np.column_stack([x.ravel(), y.ravel()])).reshape(x.shape)
        for start, end in pairwise([*self.points, self.points[0]]):
            inside |= beside_segment(position, np.array(start), np.array(end), slack, slack)
        return inside


class Mask(Box):
    """A picture or array stretched from `min` to `max`. Its pixels are kept, so a run needs no other file."""

    shape: Literal["mask"]  # type: ignore[assignment]
    file: str
    invert: bool = False
    pixels: tuple[int, ...]
    bits: str = Field(repr=False)

    @model_validator(mode="before")
    @classmethod
    def _read_file(cls, table: Any, info: ValidationInfo) -> Any:
        if isinstance(table, dict) and "file" in table and "bits" not in table:
            mask = masks.read_mask(file_beside_scenario(table["file"], info))
            return {**table, "file": str(table["file"]), "pixels": mask.shape, "bits": masks.pack(mask)}
        return table

    @model_validator(mode="after")
    def _corners_suit_pixels(self) -> Self:
        if len(self.pixels) > len(self.min):
            raise ValueError("the mask has three axes. Give min and max three coordinates.")
        return self

    def contains(self, position: Coordinates, slack: float) -> np.ndarray:
        index = tuple(
            np.clip(np.floor((x - low + slack) / (high - low) * count).astype(int), 0, count - 1)
            for x, low, high, count in zip(position, self.min, self.max, self.pixels, strict=False)
        )
        return super().contains(position, slack) & (masks.unpack(self.bits, self.pixels)[index] ^ self.invert)


Shape = Annotated[Box | Ball | Polygon | Mask, Field(discriminator="shape")]


def combine(shapes: Sequence[Shape], position: Coordinates, slack: float) -> np.ndarray:
    """Add and subtract shapes, in order."""
    inside = np.zeros(np.broadcast_shapes(*(x.shape for x in position)), bool)
    for shape in shapes:
        if shape.subtract:
            inside &= ~shape.contains(position, slack)
        else:
            inside |= shape.contains(position, slack)
    return inside


def beside_segment(
    position: Coordinates, start: np.ndarray, end: np.ndarray, half_width: float, slack: float
) -> np.ndarray:
    """Points in the flat-ended strip along a segment of the x-y plane."""
    length = float(np.linalg.norm(end - start))
    tx, ty = (end - start) / length if length else (1.0, 0.0)
    x, y = position[0] - start[0], position[1] - start[1]
    along = x * tx + y * ty
    return (along >= -slack) & (along <= length + slack) & (abs(y * tx - x * ty) <= half_width + slack)


class Crack(Section):
    """A line of two or more points. Nodes within half a horizon of it are removed, so no bond spans it."""

    points: Annotated[tuple[PlanePoint, ...], Field(min_length=2)]

    @model_validator(mode="after")
    def _has_length(self) -> Self:
        if any(start == end for start, end in pairwise(self.points)):
            raise ValueError("a crack repeats a point. Give distinct points.")
        return self

    def cut(self, position: Coordinates, body: Sequence[Shape], horizon: float, slack: float) -> np.ndarray:
        points = np.array(self.points)
        for end, inner in ((0, 1), (-1, -2)):
            outward = (points[end] - points[inner]) / np.linalg.norm(points[end] - points[inner])
            beyond = [np.array(x) for x in points[end] + outward * horizon / 4]
            # A flat end on a slanted or curved edge would leave a ligament that holds the mouth shut.
            if not combine(body, [*beyond, *position[2:]], slack).any():
                points[end] += outward * horizon
        removed = np.array(False)
        for start, stop in pairwise(points):
            removed = removed | beside_segment(position, start, stop, horizon / 2, slack)
        for x, y in points[1:-1]:
            removed = removed | (np.hypot(position[0] - x, position[1] - y) <= horizon / 2 + slack)
        return removed
