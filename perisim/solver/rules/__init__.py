"""The damage rules, one to a file."""

from perisim.solver.needs import registered
from perisim.solver.rule import Rule

RULES: dict[str, type[Rule]] = registered(
    __name__,
    "energy.Energy",
    "tension.Tension",
    "stretch.Stretch",
    "cohesive.Cohesive",
    "none.NoDamage",
)
