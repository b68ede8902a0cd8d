"""The LAMMPS side of the graphene example. A result that is already in the folder is not computed again."""

import os
import re
import shutil
import subprocess
from pathlib import Path
from typing import NamedTuple

import numpy as np

POTENTIALS = Path(os.environ.get("LAMMPS_POTENTIALS", "/usr/share/lammps/potentials"))
BOX = (45, 26)  # rectangular cells of four atoms; so many are square within 0.1%
SHEET = (98, 56)
LATTICE_CONSTANT = 2.492  # Angstrom
NEWTONS = 1.602176634e-9  # in one eV per Angstrom
ANGSTROM = 1e-10


class Sheet(NamedTuple):
    time: np.ndarray  # s
    force: np.ndarray  # on a grip, in N
    atoms: np.ndarray  # at the end: x and y in m, and the number of bonds
    seconds: float  # of the run alone, by LAMMPS's own timer


def prepare(folder: Path) -> None:
    """The potential's smooth cut-off stiffens a bond just as it should break, so it is made sharp."""
    if not shutil.which("lmp") or not (POTENTIALS / "BNC.tersoff").exists():
        raise SystemExit("This needs lmp and BNC.tersoff: install lammps and lammps-data, or set LAMMPS_POTENTIALS.")
    folder.mkdir(parents=True, exist_ok=True)
    rows = map(str.split, (POTENTIALS / "BNC.tersoff").read_text().splitlines())
    carbon = next(row for row in rows if row[:3] == ["C"] * 3)
    carbon[13:15] = "2.1", "1e-14"
    (folder / "carbon.tersoff").write_text(" ".join(carbon) + "\n")
    for script in Path(__file__).parent.glob("*.lmp"):
        shutil.copy(script, folder)


def _run(folder: Path, script: str, name: str, **variables: float) -> float:
    """The seconds of its longest loop."""
    log = folder / f"{name}.log"
    if not log.exists() or "Total wall time" not in log.read_text():
        words = [word for key, value in (variables | {"name": name}).items() for word in ("-var", key, str(value))]
        command = ["lmp", "-in", script, "-log", log.name, "-screen", "none", *words]
        if subprocess.run(command, cwd=folder, env=os.environ | {"OMP_NUM_THREADS": "1"}).returncode:
            raise SystemExit(f"LAMMPS failed; see {log}.")
    return max(map(float, re.findall(r"Loop time of (\S+)", log.read_text())))


def ringing_box(folder: Path, seed: int, strain: float) -> tuple[Path, float]:
    """A dump, and its seconds. The start is a few random long waves, whose largest principal strain is `strain`."""
    generator, sides = np.random.default_rng(seed), LATTICE_CONSTANT * np.multiply(BOX, (1, np.sqrt(3)))
    modes = np.array([(i, j) for i in range(4) for j in range(-3, 4) if (i, j) > (0, 0)])
    waves, phases = 2 * np.pi * modes / sides, generator.uniform(0, 2 * np.pi, (2, len(modes)))
    amplitudes = generator.standard_normal((2, len(modes))) / np.linalg.norm(modes, axis=1) ** generator.uniform(2, 4)
    points = np.indices((48, 48)).reshape(2, -1).T / 48 * sides
    gradient = np.einsum("im,pim,mj->pij", amplitudes, np.cos((points @ waves.T)[:, None] + phases), waves)
    amplitudes *= strain / abs(np.linalg.eigvalsh((gradient + gradient.transpose(0, 2, 1)) / 2)).max()
    lines = [
        f"variable u{axis} atom "
        + "+".join(f"({a:.8f})*sin(({kx:.10f})*x+({ky:.10f})*y+{phase:.6f})" for a, (kx, ky), phase in terms)
        for axis, terms in zip("xy", map(zip, amplitudes, (waves, waves), phases), strict=True)
    ]
    name = f"box-{seed}"
    (folder / f"{name}.strain").write_text("\n".join(lines) + "\n")
    return folder / f"{name}.dump", _run(folder, "box.lmp", name, nx=BOX[0], ny=BOX[1])


def pulled_sheet(
    folder: Path, name: str, lengths: dict[str, float], speed: float, ramp: float, duration: float
) -> Sheet:
    """All in SI units. `lengths` has the sheet's side, the depth of a grip, the crack's length and the hole's width."""
    variables = {key: round(length / ANGSTROM, 4) for key, length in lengths.items()}
    variables |= {"speed": speed / 100, "ramp": round(1e12 * ramp, 6), "duration": round(1e12 * duration, 6)}
    seconds = _run(folder, "sheet.lmp", name, nx=SHEET[0], ny=SHEET[1], **variables)
    steps, force = np.loadtxt(folder / f"{name}.force").T
    atoms = np.loadtxt(folder / f"{name}.atoms", skiprows=9)[:, 1:] * (ANGSTROM, ANGSTROM, 1)
    return Sheet(1e-15 * (steps - 50), NEWTONS * force, atoms, seconds)
