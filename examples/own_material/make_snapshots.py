"""Stands in for another program: fills snapshots/ with .npz files in millimetres and newtons."""

import tempfile
from pathlib import Path

import h5py
import numpy as np

import perisim

folder = Path("snapshots")
folder.mkdir(exist_ok=True)
with tempfile.TemporaryDirectory() as scratch:
    data = perisim.generate(
        "plate-softening", Path(scratch, "data.h5"), every=5, sinusoids=False, random_fields=0, cutouts=0
    )
    with h5py.File(data) as file:
        for index in range(len(file["u"])):
            u, force, chi = (file[name][index] for name in ("u", "force", "chi"))
            np.savez(folder / f"step-{index}.npz", u=1e3 * u, force=1e-9 * force, chi=chi)
