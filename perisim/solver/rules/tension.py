"""A node fails on the energy of its stretched bonds and of a positive dilatation."""

from perisim.solver.compiling import inline
from perisim.solver.needs import Need
from perisim.solver.rule import Rule
from perisim.solver.simd import Lanes, larger


class Tension(Rule):
    name = "tension"
    needs = frozenset({Need.OWN_CRITERION})

    @staticmethod
    @inline
    def counted(strain: Lanes) -> Lanes:
        return larger(0.0, strain)
