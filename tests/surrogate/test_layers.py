import numpy as np
import pytest
import torch
from scipy.ndimage import distance_transform_edt

from surrogate.layers import BondKernel, FourierKernel, OperatorLayer, Pointwise
from surrogate.smoothing import boundary_distance, smooth

OFFSETS = [(0, 1), (1, -1), (1, 0), (2, 1)]
WIDTH = 3


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


def bond_layer():
    layer = OperatorLayer(BondKernel(OFFSETS, WIDTH, 1.0), Pointwise(WIDTH, WIDTH)).double().requires_grad_(False)
    layer.kernel.weight.normal_()
    return layer


def fourier_layer(modes=3):
    layer = OperatorLayer(FourierKernel(WIDTH, modes), Pointwise(WIDTH, WIDTH)).double().requires_grad_(False)
    layer.kernel.weight.normal_()
    return layer


def state(shape):
    return torch.randn(1, WIDTH, *shape).double(), (torch.rand(1, 1, *shape) < 0.7).double()


def direct_integral(layer, kappa, h, chi, row_sums=False):
    """chi(x) (sum_y chi(y) kappa(x - y) (h(y) - h(x)) + W h + c), node by node. kappa has axes (x, y, out, in)."""
    h, chi, out = h[0].numpy(), chi[0, 0].numpy(), np.zeros(h.shape[1:])
    for x in np.ndindex(chi.shape):
        total = layer.pointwise.weight.numpy() @ h[:, *x] + layer.pointwise.bias.numpy()
        for y in np.ndindex(chi.shape):
            matrix = kappa[x[0] - y[0], x[1] - y[1]]
            own = matrix.sum(axis=1) * h[:, *x] if row_sums else matrix @ h[:, *x]
            total = total + chi[y] * (matrix @ h[:, *y] - own)
        out[:, *x] = chi[x] * total
    return out


def test_the_bond_layer_is_its_direct_integral():
    layer, (h, chi), kappa = bond_layer(), state((7, 6)), np.zeros((7, 6, WIDTH, WIDTH))
    for (i, j), matrix in zip(OFFSETS, layer.kernel.matrices().numpy(), strict=True):
        kappa[i, j] = kappa[-i, -j] = matrix
    assert np.allclose(layer(h, chi)[0], direct_integral(layer, kappa, h, chi), atol=1e-12)


@pytest.mark.parametrize("shape", [(8, 8), (7, 9), (9, 6), (5, 4), (4, 3)])
def test_the_fourier_layer_is_its_direct_integral_on_any_grid(shape):
    layer, (h, chi), (nx, ny) = fourier_layer(), state(shape), shape
    weights, (x, y) = torch.view_as_complex(layer.kernel.weight).numpy(), np.indices(shape)
    kappa = np.zeros((*shape, WIDTH, WIDTH))
    for kx in (k for k in range(-3, 3) if -nx <= 2 * k < nx):
        for ky in (k for k in range(3) if 2 * k <= ny):
            wave = np.exp(2j * np.pi * (kx * x / nx + ky * y / ny))[..., None, None]
            kappa += (1 if 2 * ky in (0, ny) else 2) * (wave * weights[kx, ky].T).real / (nx * ny)
    assert np.allclose(layer(h, chi)[0], direct_integral(layer, kappa, h, chi, row_sums=True), atol=1e-12)


@pytest.mark.parametrize("make", [bond_layer, fourier_layer])
def test_nothing_outside_chi_has_any_influence(make):
    layer, (h, chi) = make(), state((9, 8))
    assert torch.equal(layer(h + 1e3 * (1 - chi), chi), layer(h, chi))
    assert not (layer(h, chi) * (1 - chi)).any()


def test_fourier_weights_mean_the_same_at_any_resolution():
    kernel = fourier_layer().kernel

    def response(nx, ny):
        x, y = torch.meshgrid(torch.arange(nx).double() / nx, torch.arange(ny).double() / ny, indexing="ij")
        return kernel(torch.sin(2 * torch.pi * (y - 2 * x)).expand(1, WIDTH, nx, ny))

    assert torch.allclose(response(27, 24)[..., ::3, ::3], response(9, 8), atol=1e-12)


def test_the_distance_is_euclidean_and_physical():
    chi = (torch.rand(1, 1, 30, 21) < 0.97).double()
    mask = chi[0, 0].numpy() > 0
    exact = (distance_transform_edt(mask) + distance_transform_edt(~mask) - 0.5) * 2e-3
    expected = np.tanh(400 * exact) * (mask - 0.5) + 0.5
    assert np.allclose(smooth(chi, boundary_distance(chi, (2e-3, 2e-3), 400), 400)[0, 0], expected, atol=1e-5)
