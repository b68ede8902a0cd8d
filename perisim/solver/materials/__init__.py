"""The materials, one to a file."""

from perisim.solver.law import Law
from perisim.solver.needs import registered

MATERIALS: dict[str, type[Law]] = registered(
    __name__,
    "bond_based.BondBased",
    "state_based.StateBased",
    "softening.Softening",
    "learned.Learned",
)
