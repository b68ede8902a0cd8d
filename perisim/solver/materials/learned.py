"""A material whose force and energy both come from a checkpoint."""

from perisim.solver.law import Law


class Learned(Law):
    name = "learned"
    required = ()
    has_force = False
    is_pairwise = False
