"""Where the loop's arrays live: in NumPy, or as tensors on a torch device."""

from typing import Any

import numpy as np

Array = Any  # a NumPy array or a torch tensor


def place(array: np.ndarray, device: Any) -> Array:
    """`array` itself for the device None, and otherwise a tensor."""
    if device is None:
        return array
    import torch

    single = array.dtype == np.float64 and device.type == "mps"  # which has no double precision
    return torch.tensor(array, dtype=torch.float32 if single else None, device=device)


def to_numpy(array: Array) -> np.ndarray:
    return array.cpu().numpy() if hasattr(array, "cpu") else np.asarray(array)


def inner(a: Array, b: Array) -> Array:
    """The sum of a b, with no temporary and, unlike BLAS, the same on any number of threads."""
    if isinstance(a, np.ndarray):
        return np.einsum("i,i", a.ravel(), b.ravel())
    return a.ravel().dot(b.ravel()) if a.numel() else a.new_zeros(())  # on MPS, dot refuses empty tensors
