"""What this machine can do at best."""

import platform
import re
from pathlib import Path
from typing import Any

import numpy as np
from llvmlite import binding

from benchmarks.timing import Timer, in_turn, steps_of
from perisim.runtime.threads import available_cores, spread
from perisim.solver.backends import sweeps
from perisim.solver.jit.compiling import WIDEST_BITS, inline, kernel
from perisim.solver.jit.simd import DOUBLE_LANES, load, multiply_add, store

_CHAINS, _REPEATS = 12, 20_000_000


def description() -> str:
    listing = Path("/proc/cpuinfo")
    names = re.findall(r"model name\s*: (.+)", listing.read_text() if listing.exists() else "")
    name = f"{names[0] if names else platform.processor()} ({binding.get_host_cpu_name()})"
    return f"{name}, {available_cores()} cores, with vectors of {WIDEST_BITS} bits"


@inline
def _places(n: int) -> Any:
    return 0, n, 2 * n, 3 * n, 4 * n, 5 * n, 6 * n, 7 * n, 8 * n, 9 * n, 10 * n, 11 * n


@kernel
def _multiply_adds(data: Any, repeats: int) -> None:
    """Twelve independent chains hide the latency of each operation."""
    totals, factor = load(data, _places(DOUBLE_LANES)), load(data, _CHAINS * DOUBLE_LANES)
    for _ in range(repeats):
        totals = multiply_add(factor, factor, totals)
    store(data, _places(DOUBLE_LANES), totals)


def peak_flops() -> float:
    data = np.random.default_rng(0).random((_CHAINS + 1) * DOUBLE_LANES)
    (seconds,) = in_turn(steps_of(lambda: _multiply_adds(data, _REPEATS), 1))
    return 2 * _CHAINS * DOUBLE_LANES * _REPEATS / seconds


def two_thread_arithmetic() -> tuple[Timer, Timer]:
    """The same multiply-adds on one thread and on two. Virtual cores may share one physical core."""

    def shares(start: int, stop: int) -> None:
        _multiply_adds(np.ones((_CHAINS + 1) * DOUBLE_LANES), stop - start)

    one, two = (steps_of(lambda: spread(shares, _REPEATS, 1), 1, threads) for threads in (1, 2))
    return one, two


def memory_bandwidth(threads: int) -> float:
    """In bytes a second, for a sweep that reads three arrays and writes two of them, far larger than any cache."""
    u, v, force = np.ones((3, 30_000_000))
    (seconds,) = in_turn(steps_of(lambda: sweeps.kick_and_drift(u, v, force, 1.0, 1.0), 1, threads))
    return 5 * u.nbytes / seconds
