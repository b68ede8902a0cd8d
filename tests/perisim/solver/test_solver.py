"""Every material passes the same invariants, on every back end that can do it."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from perisim.runtime.threads import limit_threads
from perisim.simulation.planning.plan import make_plan
from perisim.solver.backends.choosing import make_solver
from perisim.solver.backends.stencil import StencilSolver, periodic_response
from perisim.solver.bonds.bond_bits import BondBits
from perisim.solver.bonds.occupancy import neighbour_counts
from perisim.solver.registry import RULES
from tests.helpers import GLASS, MODELS, law_of, pull, random_state, relative, simulation, specimen

SHAPES = {2: (15, 12), 3: (9, 8, 7)}
EVERY_MATERIAL = pytest.mark.parametrize(("model", "dimension"), list(product(MODELS, (2, 3))))


def brute_force(u, chi, modulus, horizon, spacing):
    """The sums as printed, over all pairs of nodes of a periodic box. It shares no code with the solver."""
    d, nodes = chi.ndim, np.argwhere(chi > 0)
    c = 9 * modulus / (np.pi * horizon**3) if d == 2 else 12 * modulus / (np.pi * horizon**4)
    force, energy, box = np.zeros_like(u), np.zeros_like(chi), np.array(chi.shape)
    for x in nodes:
        for y in nodes:
            xi = ((y - x + box // 2) % box - box // 2) * spacing
            if 0 < np.linalg.norm(xi) <= horizon * (1 + 1e-9):
                du = u[:, *y] - u[:, *x]
                pull = c * np.outer(xi, xi) / np.linalg.norm(xi) ** 3 @ du * spacing**d
                force[:, *x] += pull
                energy[*x] += du @ pull / 4
    return force, energy


@pytest.mark.parametrize("dimension", [2, 3])
def test_both_back_ends_match_a_brute_force_bond_sum(dimension):
    law, (u, chi) = law_of(dimension=dimension, calibrate=False), random_state(SHAPES[dimension])
    force, energy = brute_force(u, chi, 72e9, 3e-3, 1e-3)
    for found in (periodic_response(law, u, chi), make_solver("fft", law, chi > 0)(u, chi)):
        assert relative(found.force, force) < 1e-12
        assert relative(found.energy, energy) < 1e-12


@given(
    st.lists(st.integers(9, 17), min_size=2, max_size=3),
    st.floats(1.5, 3.9),
    st.sampled_from(["bond-based", "state-based", "state-based-0.45"]),
)
def test_the_back_ends_agree_on_any_grid_and_horizon(shape, cells, model):
    law, (u, chi) = law_of(model, len(shape), cells), random_state(shape, gap=2)
    stencil, fft = (make_solver(name, law, chi > 0)(u, chi) for name in ("stencil", "fft"))
    assert relative(fft.force, stencil.force) < 1e-12
    assert relative(fft.energy, stencil.energy) < 1e-12


@EVERY_MATERIAL
def test_force_is_minus_the_gradient_of_the_energy(model, dimension):
    law, (u, chi) = law_of(model, dimension), random_state(SHAPES[dimension])
    nudge = 1e-5 * random_state(SHAPES[dimension], seed=1)[0]
    change = (periodic_response(law, u + nudge, chi).energy - periodic_response(law, u - nudge, chi).energy).sum() / 2
    assert change == pytest.approx(-np.sum(periodic_response(law, u, chi).force * nudge), rel=1e-6)


@EVERY_MATERIAL
def test_internal_forces_have_no_resultant_and_no_moment(model, dimension):
    u, chi = random_state(SHAPES[dimension], gap=2)
    force, (x, y, *_) = periodic_response(law_of(model, dimension), u, chi).force, np.indices(chi.shape)
    assert abs(force.reshape(dimension, -1).sum(axis=1)).max() < 1e-12 * abs(force).sum()
    assert abs(np.sum(x * force[1] - y * force[0])) < 1e-12 * abs(force).sum()


@EVERY_MATERIAL
def test_rigid_motion_and_removed_nodes_change_nothing(model, dimension):
    law, (u, chi) = law_of(model, dimension), random_state(SHAPES[dimension], gap=2)
    moved, (x, y, *_) = u + 1e-4 + (1 - chi), np.indices(chi.shape)
    moved[:2] += 1e-5 * np.array([-y, x])
    assert relative(periodic_response(law, moved, chi).force, periodic_response(law, u, chi).force) < 1e-10


@EVERY_MATERIAL
def test_no_force_crosses_a_complete_cut(model, dimension):
    u, chi = random_state((22, *SHAPES[dimension][1:]), gap=2)
    chi[9:12], u[:, :9] = 0, 0
    response = periodic_response(law_of(model, dimension), u, chi)
    assert not response.force[:, :9].any()
    assert response.force[:, 12:].any()


@EVERY_MATERIAL
def test_an_isolated_node_has_no_force_and_no_nan(model, dimension):
    law, (u, chi) = law_of(model, dimension), random_state(SHAPES[dimension])
    chi[...] = 0
    chi[(3,) * dimension] = 1
    for backend in ("stencil", "fft") if law.is_linear() else ("stencil",):
        response = make_solver(backend, law, chi > 0)(u, chi)
        assert abs(response.force).max() < 1e-3  # against 1e11 with neighbours
        assert abs(response.energy).max() < 1e-9


@EVERY_MATERIAL
def test_no_cracked_body_is_stiffer_than_the_bound(model, dimension):
    law, (u, chi) = law_of(model, dimension), random_state(SHAPES[dimension], gap=1)
    for _ in range(60):
        u = -periodic_response(law, 1e-12 * u / np.linalg.norm(u), chi).force
    assert np.linalg.norm(u) / 1e-12 < law.highest_stiffness()


def test_the_state_based_model_at_one_third_is_the_bond_based_one_in_the_bulk():
    u, chi = random_state((15, 12))[0], np.ones((15, 12))
    state = periodic_response(law_of("state-based", poisson_ratio=1 / 3), u, chi)
    assert relative(state.force, periodic_response(law_of(), u, chi).force) < 1e-12


def test_a_softening_bond_follows_its_law():
    u, chi = np.zeros((2, 12, 12)), np.zeros((12, 12))
    chi[5:7, 5], u[0, 6, 5] = 1, 2e-6
    linear, soft = (periodic_response(law_of(model), u, chi).force[0, 5, 5] for model in ("bond-based", "softening"))
    assert soft / linear == pytest.approx(1 / np.sqrt(1 + 2**2))


@pytest.mark.parametrize("model", MODELS)
def test_the_tensile_energy_counts_stretching_alone(model):
    chi = np.pad(np.ones((12, 12)), 3)
    swelling, solver = (
        1e-7 * np.indices(chi.shape).astype(float),
        StencilSolver(law_of(model), chi > 0, RULES["tension"]),
    )
    stretched = solver(swelling, chi)
    assert relative(stretched.criterion, stretched.energy) < 1e-14
    assert not solver(-swelling, chi).criterion.any()


@pytest.mark.parametrize("dimension", [2, pytest.param(3, marks=pytest.mark.long)])
@pytest.mark.parametrize("model", MODELS)
def test_whole_bond_bits_give_the_plain_force(model, dimension):
    law, (u, chi) = law_of(model, dimension, cells=3.8), random_state(SHAPES[dimension], gap=2)
    with_bits = StencilSolver(law, chi > 0, state_of_bonds=BondBits(law.lattice, chi > 0))(u, chi)
    assert relative(with_bits.force, periodic_response(law, u, chi).force) < 1e-13


def test_a_bond_breaks_at_its_critical_stretch_for_both_ends():
    law, u, chi = law_of(), np.zeros((2, 12, 12)), np.zeros((12, 12))
    chi[5, 5] = chi[7, 6] = 1
    u[:, 7, 6] = 1e-3 * np.array([2e-3, 1e-3])
    bonds, nodes = BondBits(law.lattice, chi > 0), np.flatnonzero(chi)
    solver = StencilSolver(law, chi > 0, RULES["stretch"], bonds)
    assert solver(u, chi).criterion.max() == pytest.approx(1e-3)
    assert not len(bonds.break_stretched(nodes, u, np.full(2, 1.001e-3), chi > 0))
    assert bonds.break_stretched(nodes, u, np.full(2, 0.999e-3), chi > 0).tolist() == nodes.tolist()
    assert not solver(u, chi).force.any()


def test_the_critical_stretch_is_the_textbook_one():
    def critical_stretch(size):
        return make_plan(specimen(size, damage__rule="stretch", material__calibrate=False)).rule.threshold()

    assert critical_stretch((9, 9)) == pytest.approx(np.sqrt(4 * np.pi * 3.8 / (9 * 72e9 * 3e-3)))
    assert critical_stretch((9, 9, 9)) == pytest.approx(np.sqrt(5 * 3.8 / (6 * 72e9 * 3e-3)))


def test_neighbour_counts_match_a_convolution():
    from scipy.ndimage import convolve

    occupied = random_state((90, 70), gap=2)[1] > 0
    disc = np.hypot(*np.indices((7, 7)) - 3) <= 3
    expected = convolve(occupied.astype(int), disc.astype(int), mode="constant")
    assert np.array_equal(neighbour_counts(occupied, law_of().lattice)[occupied], expected[occupied])


@pytest.mark.parametrize("model", ["bond-based", pytest.param("state-based", marks=pytest.mark.long)])
def test_threads_do_not_change_a_bit(model):
    law, (u, chi) = law_of(model), random_state((401, 333), gap=2)
    results = []
    for count in (1, 2):
        with limit_threads(count):
            results.append(StencilSolver(law, chi > 0)(u, chi))
    assert all(map(np.array_equal, *results))


def test_a_step_in_one_sweep_is_bit_for_bit_that_in_three():
    runs = []
    for count in (1, 2):
        with limit_threads(count):
            runs.append(simulation(specimen((420, 400), loads=pull("30 MPa"), material__calibrate=False), 12))
    assert runs[0].damage.losses() > 0
    assert all(np.array_equal(value, runs[1].state()[name]) for name, value in runs[0].state().items())


def test_auto_takes_the_fft_for_long_horizons_where_it_can():
    def backend(cells, model="bond-based", rule="energy", asked="auto"):
        material = GLASS | MODELS[model] | {"horizon": cells * 1e-3, "calibrate": False}
        return make_plan(specimen((600, 600), material=material, damage={"rule": rule}), asked).backend

    assert [backend(cells) for cells in (3, 16)] == ["stencil", "fft"]
    for model, rule in (("bond-based", "tension"), ("bond-based", "stretch"), ("softening", "energy")):
        assert backend(16, model, rule) == "stencil"
        with pytest.raises(ValueError, match="FFT back end cannot"):
            backend(16, model, rule, "fft")


def test_one_periodic_layer_is_plane_strain_however_large():
    """Toughness is calibrated on such a layer."""
    law, (u, chi) = law_of(dimension=3, cells=2.0), random_state((70, 70), gap=3)
    u, chi = np.array([*u, 0 * u[0]])[..., None], chi[..., None]
    assert relative(make_solver("stencil", law, chi > 0)(u, chi).force, periodic_response(law, u, chi).force) < 1e-12


@pytest.mark.parametrize("nodes", [(600, 500), pytest.param((200, 40, 24), marks=pytest.mark.long)])
def test_a_fused_step_is_the_same_on_any_number_of_threads(nodes):
    scenario = specimen(nodes, loads=pull("1 MPa"), material__calibrate=False)
    runs = []
    for threads in (1, 2):
        with limit_threads(threads):
            runs.append(simulation(scenario, 12))
    assert np.array_equal(runs[0].u, runs[1].u)
    assert runs[0].damage.peak == runs[1].damage.peak > 0
