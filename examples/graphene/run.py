"""Learn graphene from LAMMPS, and predict when sheets break: python examples/graphene/run.py [FOLDER].

It takes about 20 minutes on one core, nearly all of it in LAMMPS, and takes up where it was stopped.
"""

import logging
import sys
import time
from pathlib import Path

import molecular_dynamics as md
import numpy as np
from matplotlib.figure import Figure

import perisim

# The crack's length, the hole's width and the duration. The first sheet sets the threshold; the others are predicted.
SHEETS = {
    "crack-8nm": (8e-9, 0, 12e-12),
    "crack-5nm": (5e-9, 0, 12e-12),
    "crack-11nm": (11e-9, 0, 12e-12),
    "hole-7nm": (0, 7e-9, 17e-12),
}
STRAINS = np.linspace(0.04, 0.15, 24)  # one for each training box
BASE = perisim.load_scenario("graphene")
SIDE, THICKNESS, HORIZON = 2 * BASE.body[0].max[0], BASE.grid.thickness, 1.41e-9


def learn(folder):
    dumps, seconds = zip(*(md.ringing_box(folder, *case) for case in enumerate(STRAINS)), strict=True)
    data, model = folder / "graphene.h5", folder / "graphene.safetensors"
    if not data.exists():
        atoms = {"units": "metal", "masses": ["C"], "thickness": THICKNESS, "average": 6}
        perisim.import_data(dumps, data, spacing=BASE.grid.spacing, horizon=HORIZON, **atoms)
    trained = perisim.train(data, model, arch="energy", threads=1, resume=True)
    print(f"Data: {sum(seconds):.0f} s in LAMMPS. Training: {trained['seconds']:.0f} s.", end=" ")
    print(f"Force error on held-out boxes: {trained['validation_error']:.2%}.")
    return model


def in_lammps(folder, name):
    (crack, hole, duration), pull = SHEETS[name], BASE.loads[0]
    lengths = {"side": SIDE, "grip": 3 * BASE.grid.spacing, "crack": crack, "hole": hole}
    return md.pulled_sheet(folder, name, lengths, pull.magnitude, pull.ramp, duration)


def in_perisim(model, name, fracture_energy):
    """The run, and its seconds from the scenario to the finished file."""
    crack, hole, duration = SHEETS[name]
    changes = {
        "material.checkpoint": str(model),
        "material.fracture_energy": fracture_energy,
        "time.duration": duration,
    }
    if hole:
        cut_out = {"shape": "circle", "centre": [0, 0], "radius": hole / 2, "subtract": True}
        changes |= {"cracks": [], "body": [BASE.body[0].model_dump(), cut_out]}
    else:
        changes["cracks.0.points"] = [[-crack / 2, 0], [crack / 2, 0]]
    start = time.perf_counter()
    run = perisim.simulate(perisim.load_scenario(BASE, overrides=changes), threads=1)
    return run, time.perf_counter() - start


def stress_of(run):
    return (run.history["force_top_y"] - run.history["force_bottom_y"]) / (2 * SIDE * THICKNESS)


def fracture_energy_for(model, name, breaking_stress):
    low, high = 2.0, 100.0
    for _ in range(10):
        middle = np.sqrt(low * high)
        is_weak = stress_of(in_perisim(model, name, middle)[0]).max() < breaking_stress
        low, high = (middle, high) if is_weak else (low, middle)
    return float(f"{np.sqrt(low * high):.3g}")


def draw(column, name, sheet, run):
    atoms, nodes, curves = column
    x, y, bonds = sheet.atoms.T
    atoms.scatter(1e9 * x, 1e9 * y, c=np.where(bonds == 3, "0.8", "black"), s=np.where(bonds == 3, 0.6, 2), lw=0)
    x, y = (1e9 * (rest + u)[run.field("chi") > 0] for rest, u in zip(run.grid.position(), run.field("u"), strict=True))
    nodes.scatter(
        x, y, c=run.field("damage")[run.field("chi") > 0], s=9, marker="s", lw=0, cmap="Greys", vmin=-0.2, vmax=0.5
    )
    for axes, source in ((atoms, "LAMMPS"), (nodes, "learned")):
        axes.set(title=f"{name}, {source}", aspect="equal", xlim=(-14, 14), ylim=(-14.5, 14.5), xlabel="x (nm)")
    curves.plot(1e12 * sheet.time, sheet.force / (1e9 * SIDE * THICKNESS), color="black", label="LAMMPS")
    curves.plot(1e12 * run.history["time"], stress_of(run) / 1e9, label="learned")
    curves.set(xlabel="time (ps)")


def main(folder):
    md.prepare(folder)
    model = learn(folder)
    first = next(iter(SHEETS))
    logging.disable(logging.WARNING)  # the search tries thresholds that make no sense
    fracture_energy = fracture_energy_for(model, first, in_lammps(folder, first).force.max() / (SIDE * THICKNESS))
    logging.disable(logging.NOTSET)
    print(f"G0 = {fracture_energy} J/m^2, fitted to {first}.")
    figure = Figure(figsize=(12, 8.5), layout="constrained")
    panels = figure.subplots(3, len(SHEETS), sharey="row", height_ratios=(1, 1, 0.7))
    for column, name in zip(panels.T, SHEETS, strict=True):
        before, sheet = in_perisim(model, name, fracture_energy)[1], in_lammps(folder, name)
        run, after = in_perisim(model, name, fracture_energy)
        stress, measured, seconds = stress_of(run).max(), sheet.force.max() / (SIDE * THICKNESS), (before + after) / 2
        print(
            f"{name}: breaks at {stress / 1e9:.1f} GPa against LAMMPS's {measured / 1e9:.1f} "
            f"({stress / measured - 1:+.1%}), in {seconds:.2f} s against {sheet.seconds:.0f} "
            f"(1/{sheet.seconds / seconds:.0f})"
        )
        draw(column, name, sheet, run)
    for axes, label in zip(panels[:, 0], ("y (nm)", "y (nm)", "stress on the grips (GPa)"), strict=True):
        axes.set(ylabel=label)
    panels[2, 0].legend()
    figure.savefig(folder / "graphene.png", dpi=100)


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "perisim-graphene").resolve())
