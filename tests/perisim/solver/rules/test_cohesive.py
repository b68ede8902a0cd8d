"""The cohesive rule against the law that was typed, and against loads that others have computed."""

import numpy as np
import pytest

import perisim
from perisim.studies.validation import collisions, experiments, size_effect
from perisim.studies.validation.size_effect import PLATES


@pytest.mark.parametrize(
    ("softening", "openings", "shares"), [("linear", [0, 2], [1, 0]), ("concrete", [0, 0.8, 3.6], [1, 1 / 3, 0])]
)
def test_a_bars_crack_follows_the_softening_curve(softening, openings, shares):
    strength, toughness, modulus = 3.9e6, 143.2, 37e9
    grips = [{"kind": "displacement", "on": end, "value": ["free", y]} for end, y in (("bottom", 0), ("top", 1.5e-4))]
    bar = {"body": {"shape": "box", "min": [0, 0], "max": [0.03, 0.06]}, "loads": grips, "damage.softening": softening}
    bare = {"cracks": [], "gauges": [], "regions": {}, "output.fields": []}
    history = perisim.simulate(perisim.load_scenario("beam-half-notched", overrides=bar | bare)).history
    stress, is_open = history["force_top_y"] / (0.03 * 0.05), history["failures"] > 0
    opening = (1.5e-4 * history["time"] - stress / modulus * 0.045) * strength / toughness
    assert stress[is_open] / strength == pytest.approx(np.interp(opening[is_open], openings, shares), abs=0.04)


@pytest.mark.parametrize(
    ("plate", "horizon", "bound"),
    [
        (PLATES[12], 0.15, 0.08),
        *(pytest.param(PLATES[at], 0.047, 0.05, marks=pytest.mark.long) for at in (0, 12)),
        *(pytest.param(PLATES[at], 0.15, 0.08, marks=pytest.mark.long) for at in (1, 7, 13)),
    ],
    ids=str,
)
def test_a_plate_collapses_at_the_reference_load(plate, horizon, bound):
    assert abs(size_effect.cohesive_error(plate, horizon)) < bound


@pytest.mark.long
@pytest.mark.parametrize("beam", size_effect.BEAMS)
@pytest.mark.parametrize("factor", [1, 0.5])
def test_a_beam_peaks_at_the_reference_load(beam, factor):
    assert abs(size_effect.beam_error(beam, factor)) < 0.05


@pytest.mark.long
@pytest.mark.parametrize("spacing", [1e-3, 0.75e-3])
def test_a_finely_divided_bar_does_not_crack_at_both_grips(spacing):
    assert np.abs(experiments.bar_errors(spacing)).max() < 0.03


@pytest.mark.long
def test_a_solid_bar_has_the_strength_and_toughness_typed():
    assert np.abs(experiments.bar_errors(2.5e-3, (0.02, 0.06, 0.02))).max() < 0.03


@pytest.mark.long
def test_compression_along_a_crack_does_not_start_it_early():
    assert collisions.splitting_strength(perisim.simulate("split-cylinder")) == pytest.approx(3.9e6, rel=0.04)


@pytest.mark.long
def test_a_slanted_crack_leaves_the_grid():
    assert experiments.path_error(experiments.half_disc(30, 1, is_cohesive=True), 30) < 3e-3


def test_a_horizon_too_long_for_the_process_zone_draws_a_warning():
    (warning,) = perisim.check(PLATES[13].on_a_grid(0.6))["warnings"]
    assert "perisim break" in warning
    assert not perisim.check(PLATES[13].on_a_grid(0.3))["warnings"]
