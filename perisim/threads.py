"""One thread count for the kernels, the FFTs and torch.

The kernels release the GIL and run on sleeping Python threads, so they do not spin against torch's.
"""

import os
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

# In bond evaluations. Waking a thread costs about as much as this.
_WORK_WORTH_A_THREAD = 1_000_000
_limit: ContextVar[int | None] = ContextVar("threads", default=None)


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_count() -> int:
    return _limit.get() or available_cores()


@contextmanager
def limit_threads(count: int | None) -> Iterator[None]:
    """Use `count` threads inside the block; None changes nothing. Import torch first to include it."""
    if count is None:
        yield
        return
    if count < 1:
        raise ValueError(f"threads is {count}. Give 1 or more, or leave it out to use every core.")
    count = min(count, available_cores())
    torch, token = sys.modules.get("torch"), _limit.set(count)
    if torch:
        before = torch.get_num_threads()
        torch.set_num_threads(count)
    try:
        yield
    finally:
        _limit.reset(token)
        if torch:
            torch.set_num_threads(before)


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor(available_cores(), thread_name_prefix="perisim")


def spread(kernel: Callable[..., Any], count: int, work_each: int, *arguments: Any) -> list[Any]:
    """Call `kernel(start, stop, *arguments)` on shares of range(count), in parallel where that pays."""
    shares = count * work_each // _WORK_WORTH_A_THREAD
    if shares < 2 or (shares := min(shares, thread_count())) < 2:
        return [kernel(0, count, *arguments)]
    edges = [count * share // shares for share in range(shares + 1)]
    others = [_pool(os.getpid()).submit(kernel, edges[at], edges[at + 1], *arguments) for at in range(1, shares)]
    return [kernel(0, edges[1], *arguments), *(other.result() for other in others)]
