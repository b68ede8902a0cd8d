"""What follows from a stored stress or strain."""

import numpy as np

from perisim.solver.scenario import Scenario

DERIVED = ("von_mises", "max_principal")


def in_space(name: str, tensor: np.ndarray, scenario: Scenario, materials: np.ndarray) -> np.ndarray:
    """As 3 x 3. Plane strain has a stress across the plane, and plane stress a strain."""
    full = np.zeros((3, 3, *tensor.shape[2:]))
    full[: len(tensor), : len(tensor)] = tensor
    if len(tensor) == 2 and scenario.material.plane != name:
        ratio = np.array([each.ratio(2) for each in scenario.named_materials.values()])[materials]
        full[2, 2] = (ratio if name == "stress" else ratio / (ratio - 1)) * np.trace(tensor)
    return full


def derived(name: str, stress: np.ndarray, scenario: Scenario, materials: np.ndarray) -> np.ndarray:
    full = in_space("stress", stress, scenario, materials)
    if name == "von_mises":
        return np.sqrt(np.maximum(1.5 * np.sum(full**2, axis=(0, 1)) - 0.5 * np.trace(full) ** 2, 0))
    return np.linalg.eigvalsh(np.moveaxis(full, (0, 1), (-2, -1)))[..., -1]
