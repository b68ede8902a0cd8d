"""No run rests on a strength in silence, and stress is right where parts break."""

import numpy as np
import pytest

import perisim
from tests.perisim.simulation.static.test_paths import CONCRETE, MM, STEEL, box, held, part

PMMA = {"youngs_modulus": 3.2e9, "density": 1190, "fracture_energy": 350}
STRESS = {"fields": ["stress"]}


def ends(value):
    return [{"kind": "traction", "on": end, "value": value} for end in ("left", "right")]


def test_a_brittle_rule_names_the_strength_that_its_horizon_implies():
    bar = part((40, 10), ends(50e6), PMMA, "tension")
    checked, summary = perisim.check(bar), perisim.simulate(bar).summary()
    assert 50e6 * summary["collapse_load_factor"] == pytest.approx(checked["tensile_strength"], rel=0.1)
    for warnings in (checked["warnings"], summary["warnings"]):
        assert any("18.3 MPa" in each and "perisim break" in each for each in warnings)
    assert "perisim break" in perisim.check(bar | {"time": {"steps": 5}})["note"]
    notched = bar | {"cracks": {"points": [[20 * MM, 0], [20 * MM, 4 * MM]]}}
    assert "perisim break" not in str(perisim.simulate(notched).summary()["warnings"])


@pytest.mark.parametrize(("strength", "is_crushed"), [(30e6, True), (60e6, False)])
def test_a_run_says_when_crushing_would_come_first(strength, is_crushed):
    block = part((20, 12), ends(-40e6), CONCRETE | {"tensile_strength": 10e6, "compressive_strength": strength})
    assert ("crushed first" in str(perisim.simulate(block).summary()["warnings"])) == is_crushed


def test_the_hoop_stress_is_right_up_to_a_bore():
    def circle(radius, **keys):
        return {"shape": "circle", "centre": [0, 0], "radius": radius * MM, **keys}

    shapes = {"body": [circle(20), circle(10, subtract=True)], "regions": {"bore": circle(11)}, "output": STRESS}
    run = perisim.simulate(
        part((1, 1), {"kind": "traction", "on": "bore", "value": -1e7}, STEEL, "none", 1, 1, **shapes)
    )
    x, y = (each[run.body] for each in np.meshgrid(*run.grid.axes(), indexing="ij"))
    along, squares = np.array([-y, x]), x**2 + y**2
    hoop = np.einsum("ijn,in,jn->n", run.field("stress")[..., run.body], along, along) / squares
    is_at_bore = squares < (11 * MM) ** 2
    assert hoop[is_at_bore] == pytest.approx(1e7 / 3 * (1 + 4e-4 / squares[is_at_bore]), rel=0.05)


def test_the_stress_passes_through_a_joint_unchanged():
    """The two materials narrow alike."""
    soft = {"youngs_modulus": 10e9, "density": 2400, "model": "state-based", "poisson_ratio": 0.0316, "plane": "strain"}
    stiff = {
        "regions": {"half": box(60, 20, low=(30, 0))},
        "materials": {"b": STEEL | {"on": "half", "poisson_ratio": 0.45}},
    }
    run = perisim.simulate(part((60, 20), ends(1e7), soft, "none", 1, 1, output=STRESS, **stiff))
    assert run.field("stress")[0, 0][run.body] == pytest.approx(1e7, rel=0.1)


@pytest.mark.parametrize("thickness", [2, 4, 16])
def test_a_stiff_layer_carries_its_share_or_says_how_far_it_falls_short(thickness):
    layer = {"regions": {"layer": box(60, 6 + thickness, low=(0, 6))}, "materials": {"steel": STEEL | {"on": "layer"}}}
    gauge = {"name": "span", "between": [[x * MM, (6 + thickness / 2) * MM] for x in (15, 45)]}
    loads = [held("hold", "left", 0, "free"), held("pull", "right", 6e-5, "free")]
    run = perisim.simulate(part((60, 12 + thickness), loads, PMMA, "none", 1, 1, gauges=gauge, **layer))
    whole = run.history["gauge_span_x"][-1] / 0.03 * (200e9 * thickness + 3.2e9 * 12) * 1e-5
    lost, warnings = 1 - run.history["force_pull_x"][-1] / whole, run.summary()["warnings"]
    said = float(warnings[0].split("carry ")[1].split("%")[0]) / 100 if warnings else 0
    assert lost == pytest.approx(said, abs=0.05)
