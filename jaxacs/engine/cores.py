"""How many cores this process may use."""

import functools
import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath


def cores(root: Path = Path("/")) -> int:
    """Those that it may run on, but no more than its container's quota of processor time can keep busy."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([allowed, *_rounded_quotas(root)])


@functools.cache  # reading their files takes longer than a short flight
def _rounded_quotas(root: Path) -> tuple[int, ...]:
    return tuple(map(math.ceil, _quotas(root)))


def _quotas(root: Path) -> Iterator[float]:
    """In cores, of each of Linux's control groups that holds this process. Both versions of those are in use."""
    for group in _groups(root):
        for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):  # where there is no quota, the first has `max` and the second −1
                quota, period = map(int, " ".join((group / name).read_text() for name in files).split())
                if quota > 0:
                    yield quota / period


def _groups(root: Path) -> Iterator[Path]:
    """Its own and those around it. A container often sees its own as the outermost."""
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                own = PurePosixPath(path.lstrip("/"))
                yield from (root / "sys/fs/cgroup" / controllers / group for group in (own, *own.parents))
