"""A specimen described in Python: an L-shaped bracket, clamped at its foot and pushed up at its tip."""

import perisim

corners = [(0, 0), (25, 0), (25, 25), (50, 25), (50, 50), (0, 50)]
bracket = {
    "name": "bracket",
    "material": {"youngs_modulus": "72 GPa", "density": "2440 kg/m^3", "fracture_energy": 3.8, "horizon": "1.5 mm"},
    "grid": {"spacing": "0.5 mm"},
    "body": [{"shape": "polygon", "points": [[f"{x} mm", f"{y} mm"] for x, y in corners]}],
    "loads": [
        {"name": "clamp", "kind": "displacement", "on": "bottom", "value": [0, 0]},
        {"name": "ram", "kind": "velocity", "on": "right", "value": ["free", "0.05 m/s"], "ramp": "50 us"},
    ],
    "damage": {"rule": "tension", "no_fail": [{"on": "bottom", "depth": "4 mm"}, {"on": "right", "depth": "4 mm"}]},
    "time": {"duration": "400 us"},
}
run = perisim.simulate(bracket)
print(f"The ram's force peaked at {run.history['force_ram_y'].max() / 1e3:.1f} N for each mm of thickness.")
perisim.render(run, output="bracket.png", field="failure-time", force=True)
