"""Figures about trained networks."""

import numpy as np
from matplotlib.figure import Figure

from perisim.plotting.style import new_figure


def loss_figure(checks: list[list[float]], arch: str) -> Figure:
    figure, ((axes,),) = new_figure(1, 1, (5.5, 3.8))
    updates, training, validation = np.array(checks).T
    axes.semilogy(updates, training, label="training")
    axes.semilogy(updates, validation, "o", markersize=4, label="validation")
    axes.set(xlabel="update", ylabel="relative L2 error", title=arch)
    axes.grid(alpha=0.3)
    axes.legend()
    return figure
