"""LAMMPS's peri/pmb on the same block as ours. Its bonds are geometrically nonlinear; ours are linearised."""

import math
import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from perisim.simulation.plan import Plan

_SCRIPT = """
units si
boundary s s s
atom_style peri
atom_modify map array
neighbor {skin} bin
lattice sc {spacing} origin 0.5 0.5 0.5
region block block 0 {nodes[0]} 0 {nodes[1]} 0 {nodes[2]}
create_box 1 block
create_atoms 1 box
pair_style peri/pmb
pair_coeff * * {micromodulus} {horizon} {stretch} 0
set group all density {density}
set group all volume {volume}
region half_box block {middle} INF INF INF INF INF
group half region half_box
velocity half set {speed} 0 0 units box
fix move all nve
timestep {dt}
run {steps}
write_dump all custom u.txt x y z modify format float %.17g
"""


def executable() -> str | None:
    return shutil.which("lmp") or shutil.which("lmp_serial")


def run(plan: Plan, nodes: tuple[int, ...], steps: int) -> tuple[float, np.ndarray]:
    """Seconds a step by its own loop timer, on one core, and the displacement along x."""
    assert plan.law is not None
    spacing, horizon, material = plan.grid.spacing, plan.lattice.horizon, plan.scenario.material
    # LAMMPS gives the outermost bonds part of their cell's volume. This restores the long-wave stiffness.
    weights = plan.law.arms**2
    kept = np.sum(weights * np.minimum(1, 0.5 + (horizon - plan.lattice.lengths) / spacing)) / weights.sum()
    script = _SCRIPT.format(
        skin=spacing / 5,
        spacing=spacing,
        nodes=nodes,
        micromodulus=30 * plan.law.shear_modulus / (math.pi * horizon**4) / kept,
        horizon=horizon,
        stretch=plan.threshold,
        density=material.density,
        volume=spacing**3,
        middle=nodes[0] / 2,
        speed=plan.scenario.loads[0].magnitude,
        dt=plan.dt,
        steps=steps,
    )
    with tempfile.TemporaryDirectory() as folder:
        log = subprocess.run(
            [str(executable()), "-log", "none"],
            input=script,
            cwd=folder,
            env={**os.environ, "OMP_NUM_THREADS": "1"},
            capture_output=True,
            text=True,
            check=True,
        ).stdout
        table = np.loadtxt(Path(folder, "u.txt"), skiprows=9)
    u = np.zeros(nodes)
    cells = (table // spacing).astype(int)
    u[tuple(cells.T)] = table[:, 0] - (cells[:, 0] + 0.5) * spacing
    return float(re.findall(r"Loop time of (\S+)", log)[0]) / steps, u
