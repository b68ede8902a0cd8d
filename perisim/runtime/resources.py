"""Memory and disk. A job that the machine has no room for is refused before any work."""

import ctypes
import shutil
import sys
from pathlib import Path

import psutil

_CGROUP_LIMIT = Path("/sys/fs/cgroup/memory.max")


def format_bytes(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:.3g} MB"


def require_memory(needed: int) -> None:
    free = psutil.virtual_memory().available
    if _CGROUP_LIMIT.is_file() and (limit := _CGROUP_LIMIT.read_text().strip()).isdigit():
        free = min(free, int(limit))
    if needed > free:
        raise ValueError(
            f"This needs about {format_bytes(needed)} of memory and {format_bytes(free)} is free. "
            "Use a coarser grid or a smaller problem."
        )


def require_disk(path: Path, needed: int, remedy: str) -> None:
    free = shutil.disk_usage(path.resolve().parent).free
    if needed > free:
        raise ValueError(
            f"{path} would need about {format_bytes(needed)} and its disk has {format_bytes(free)} free. {remedy}"
        )


def keep_freed_memory() -> None:
    """glibc hands large blocks back at once, and faulting them in again can double the time of a training update."""
    mallopt = getattr(ctypes.CDLL(None), "mallopt", None) if sys.platform == "linux" else None
    if mallopt:
        trim_threshold, mmap_threshold = -1, -3
        mallopt(mmap_threshold, 32 * 2**20)
        mallopt(trim_threshold, 256 * 2**20)
