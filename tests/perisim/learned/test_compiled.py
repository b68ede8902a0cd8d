from dataclasses import replace

import numpy as np
import pytest
import torch

from perisim.learned.compiled import CompiledNetwork
from perisim.learned.models import open_model
from perisim.runtime import threads
from perisim.solver.bonds.lattice import Lattice
from surrogate.compact import CompactNetwork
from tests.helpers import random_state, relative


def random_case(shape, implicit=False, cells=3):
    """Return a network that is far from linear, its compiled form, and a state that leaves a gap of one horizon."""
    torch.manual_seed(0)
    lattice = Lattice(len(shape), 1e-3, cells * 1e-3)
    spec = replace(open_model("builtin").network.spec, shape=shape, offsets=tuple(map(tuple, lattice.offsets.tolist())))
    network = CompactNetwork(spec, implicit).requires_grad_(False)
    for name, parameter in network.named_parameters():
        parameter += torch.randn_like(parameter) * (2e5 if "kernel" in name else 0.3)
    u, chi = random_state(shape, gap=2)
    return network, CompiledNetwork(network, lattice, chi > 0), 10 * u, chi


def eager(network, u, chi):
    return network(torch.from_numpy(u)[None], torch.from_numpy(chi)[None, None])[0].numpy()


@pytest.mark.parametrize("implicit", [False, True])
@pytest.mark.parametrize(
    ("shape", "cells"),
    [((21, 18), 3), ((13, 37), 2), ((32, 32), 4), pytest.param((9, 10, 13), 2, marks=pytest.mark.long)],
)
def test_it_matches_torch_for_any_weights(shape, cells, implicit):
    network, compiled, u, chi = random_case(shape, implicit, cells)
    for scale in 10.0 ** np.arange(-6, 4):  # from where the activation is linear to where erf is 1
        assert relative(compiled(scale * u, chi), eager(network, scale * u, chi)) < 1e-5


def test_it_follows_nodes_that_fail_and_drift():
    network, compiled, u, chi = random_case((21, 18))
    compiled(u, chi)
    chi[8:11], u[:, 8:11], u[:, 11:] = 0, -1.0, u[:, 11:] + 1.0
    assert relative(compiled(u, chi), eager(network, u, chi)) < 1e-5


def test_a_rigid_shift_gives_no_force_and_a_nan_shows():
    _, compiled, u, chi = random_case((21, 18))
    u[:] = 0.1
    assert not compiled(u, chi).any()
    node = tuple(np.argwhere(chi)[50])
    u[0][node] = np.nan
    assert np.isnan(compiled(u, chi)[0][node])


def test_no_bit_depends_on_the_threads(monkeypatch):
    _, compiled, u, chi = random_case((21, 18))
    alone = compiled(u, chi)
    compiled(-u, chi)
    monkeypatch.setattr(threads, "_WORK_WORTH_A_THREAD", 1000)
    assert np.array_equal(compiled(u, chi), alone)


def test_no_bit_depends_on_the_other_nodes_of_a_register():
    """The activation takes a shortcut only where a whole register is small."""
    _, compiled, u, chi = random_case((40, 40), cells=1)
    quiet = compiled(1e-4 * u, chi)
    u[:, :, 21:] *= 1e4
    assert np.array_equal(compiled(1e-4 * u, chi)[..., :18], quiet[..., :18])
