"""A bar that stores more than its crack can take snaps back. Only what a test rig would see is checked."""

import numpy as np
import pytest

import perisim
from tests.helpers import GLASS, specimen

MODULUS, STRENGTH, HORIZON = 72e9, 3e6, 3e-3


@pytest.fixture(scope="module", params=[(8, 40, 1.0), (10, 30, 0.6)], ids=["long", "wide"])
def snapped(request):
    """Its two ends are alike, so a solver that skips to any state of rest may crack both."""
    width, length, toughness = request.param
    travel = 2e-3 * length * STRENGTH / MODULUS
    bar = specimen(
        (width, length),
        material=GLASS | {"tensile_strength": STRENGTH, "fracture_energy": toughness, "calibrate": False},
        loads=[
            {"kind": "displacement", "on": end, "value": ["free", y]} for end, y in (("bottom", 0), ("top", travel))
        ],
        damage={"rule": "cohesive", "softening": "linear"},
        time={"kind": "quasi-static", "increments": 10},
    )
    run = perisim.simulate(bar)
    assert run.status == "finished"
    return run, travel * run.history["load_factor"], run.history["force_top_y"]


def test_a_bar_that_snaps_has_one_crack_right_across_it(snapped):
    run, _, _ = snapped
    failed = run.failed_at_step > 0
    assert np.array_equal(failed.any(axis=1), run.body.any(axis=1))
    assert np.ptp(run.grid.axes()[1][failed.any(axis=0)]) < 2 * HORIZON


def test_the_load_falls_to_nothing_at_once_and_all_the_work_is_lost(snapped):
    run, travel, force = snapped
    last = np.diff(force).argmin()
    assert force[last] > 0.9 * force.max()
    assert travel[last + 1] == pytest.approx(travel[last], rel=0.01)
    assert abs(force[last + 1 :]).max() < 0.01 * force.max()
    work = np.trapezoid(force[: last + 1], travel[: last + 1])
    lost = run.history["dissipated_energy"] + run.history["released_energy"]
    assert lost[last + 1 :] == pytest.approx(work, rel=0.01)
