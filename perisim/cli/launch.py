"""A command under mpiexec."""

import os
import sys
from typing import Any

from perisim.runtime.ranks import is_launched
from scenarios.wording import needs_extra


def ranks_sharing(output: object) -> Any:
    """The communicator, if several ranks were started on this one output. All but the first fall silent."""
    if not is_launched():
        return None
    with needs_extra("mpi", "A run under mpiexec"):
        from mpi4py import MPI
    if MPI.COMM_WORLD.Get_size() == 1:
        raise ValueError("mpiexec and mpi4py belong to different MPI libraries. Use the mpiexec of mpi4py's own.")
    if len(set(MPI.COMM_WORLD.allgather(str(output)))) > 1:  # each was given a job of its own
        return None
    if MPI.COMM_WORLD.Get_rank():
        sys.stdout = sys.stderr = open(os.devnull, "w")  # noqa: SIM115
    return MPI.COMM_WORLD
