"""Compiling kernels with Numba, and caching them under names that change with their code."""

from collections.abc import Callable
from types import FunctionType
from typing import Any, TypeVar

from llvmlite import binding
from numba import njit, typeof
from numba.core.codegen import JITCPUCodegen
from numba.extending import register_jitable

from perisim.solver.jit.fingerprints import fingerprint

Function = TypeVar("Function", bound=Callable[..., Any])

# No fast-math: NaN and infinity must show, and results must not depend on how work is split.
# Kernels allocate nothing, so reference counting is off.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False}
_WIDE_SUM = "define <8 x double> @sum(<8 x double> %a) { %b = fadd <8 x double> %a, %a ret <8 x double> %b }"


def _wide_sum() -> str:
    """Compile one sum as Numba would, to see which registers it gets. A processor's name alone can imply AVX-512."""
    triple, name, features = JITCPUCodegen("probe").magic_tuple()
    machine = binding.Target.from_triple(triple).create_target_machine(cpu=name, features=features)
    return machine.emit_assembly(binding.parse_assembly(_WIDE_SUM))


_ASSEMBLY = _wide_sum()
WIDEST_BITS, HAS_AVX = 512 if "zmm" in _ASSEMBLY else 256, "zmm" in _ASSEMBLY or "ymm" in _ASSEMBLY


def inline(function: Function) -> Function:
    """Mark a piece of a kernel. It stays a Python function too, so a formula also serves arrays and tensors."""
    return register_jitable(forceinline=True, **_OPTIONS)(function)


def kernel(template: Callable[..., Any], **pieces: Any) -> Any:
    """Compile `template`, with `pieces` in place of its module's functions and constants of those names.

    Numba's cache watches only the template's own file, so the cached name carries a fingerprint of all that it calls.
    """
    function = FunctionType(template.__code__, template.__globals__ | pieces if pieces else template.__globals__)
    # As a decorator this runs before the helpers further down the file exist, so all that they might use counts too.
    names = () if pieces else (value for name, value in template.__globals__.items() if not name.startswith("__"))
    nearby = (value for value in names if not isinstance(value, type))
    function.__qualname__ = f"{template.__name__}_{fingerprint(function, *nearby, inline, WIDEST_BITS)}"
    try:
        return njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the package nor the user's cache folder can be written
        return njit(**_OPTIONS)(function)


def specialised(compiled: Any, *arguments: Any) -> Callable[..., Any]:
    """Return a kernel for arguments of just these types, which saves microseconds of telling them at each call."""
    return compiled.compile(tuple(map(typeof, arguments)))
