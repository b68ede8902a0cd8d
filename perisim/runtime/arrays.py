"""Where the loop's arrays live: in NumPy, or as tensors on a torch device."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = Any  # a NumPy array or a torch tensor
Floats = NDArray[np.floating[Any]]
Mask = NDArray[np.bool_]
Indices = NDArray[np.int64]
Precision = type[np.floating[Any]]
_LINE = 64  # bytes


def place(array: np.ndarray, device: Any) -> Array:
    """Copy an array to a torch device. For the device None, return it as it is."""
    if device is None:
        return array
    import torch

    single = array.dtype == np.float64 and device.type == "mps"  # which has no double precision
    return torch.tensor(array, dtype=torch.float32 if single else None, device=device)


def to_numpy(array: Array) -> np.ndarray:
    return array.cpu().numpy() if hasattr(array, "cpu") else np.asarray(array)


def inner(a: Array, b: Array) -> Array:
    """Sum a b with no temporary array, and without BLAS, whose rounding depends on the number of threads."""
    if isinstance(a, np.ndarray):
        if a.ndim > 1 and not a.flags.c_contiguous:  # a slab of a vector field
            return sum(map(inner, a, b))
        return np.einsum("i,i", a.ravel(), b.ravel(), dtype=float)
    return a.ravel().dot(b.ravel()) if a.numel() else a.new_zeros(())  # on MPS, dot refuses empty tensors


def total(array: Array, axis: int | None = None) -> Array:
    """Sum in double precision, where the device has it."""
    return array.sum(axis, dtype=float) if isinstance(array, np.ndarray) else array.sum(axis)


def aligned_zeros(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """Allocate zeros that start on a cache line, which NumPy does not promise."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + _LINE, np.uint8)
    return raw[-raw.ctypes.data % _LINE :][:size].view(dtype).reshape(shape)
