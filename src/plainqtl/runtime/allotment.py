"""How many CPUs and how much memory this job was given."""

import math
import os
from collections.abc import Iterator
from pathlib import Path

from plainqtl.errors import MemoryLimitError

CGROUP_ROOT = Path("/sys/fs/cgroup")
OWN_CGROUPS = Path("/proc/self/cgroup")


def allotted_cpus() -> int:
    """The smallest of the affinity mask, cgroup quotas, SLURM_CPUS_PER_TASK and OMP_NUM_THREADS."""
    affinity = getattr(os, "sched_getaffinity", None)
    limits = [len(affinity(0)) if affinity else os.cpu_count() or 1]
    limits += _from_environment("SLURM_CPUS_PER_TASK") + _from_environment("OMP_NUM_THREADS")
    for folder in _cgroup_folders("cpu"):
        limits += _cpu_quota(folder)
    return min(limits)


def allotted_memory() -> int:
    """Bytes: the smallest of the machine's memory, cgroup and SLURM limits, and `ulimit -v`."""
    import resource

    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    limits += [megabytes << 20 for megabytes in _from_environment("SLURM_MEM_PER_NODE")]
    soft_limit, _ = resource.getrlimit(resource.RLIMIT_AS)
    limits.append(soft_limit)
    for folder in _cgroup_folders("memory"):
        limits += _numbers(folder / "memory.max") + _numbers(folder / "memory.limit_in_bytes")
    return min(limit for limit in limits if limit > 0)


def require_memory(needed: float, job: str, advice: str) -> None:
    """Refuse now what the kernel would kill later."""
    available = allotted_memory()
    if needed > available:
        raise MemoryLimitError(
            f"{job} needs about {needed / 1e9:.1f} GB of memory, and this job has "
            f"{available / 1e9:.1f} GB. Ask for more memory, or {advice}."
        )


def _cpu_quota(folder: Path) -> list[int]:
    """The CPUs that a control group may keep busy, rounded up; none if it sets no limit."""
    numbers = _numbers(folder / "cpu.max")
    if not numbers:  # the older layout
        numbers = _numbers(folder / "cpu.cfs_quota_us") + _numbers(folder / "cpu.cfs_period_us")
    if len(numbers) != 2 or min(numbers) <= 0:
        return []
    quota, period = numbers
    return [math.ceil(quota / period)]


def _from_environment(name: str) -> list[int]:
    """The positive number that a variable starts with; none if it has none."""
    first = os.environ.get(name, "").split(",")[0].strip()
    return [int(first)] if first.isdecimal() and int(first) > 0 else []


def _numbers(path: Path) -> list[int]:
    """The integers in a control file; none if it is absent or says "max"."""
    try:
        return [int(word) for word in path.read_text().split()]
    except (OSError, ValueError):
        return []


def _cgroup_folders(controller: str) -> Iterator[Path]:
    """This process's control group and its ancestors, in both layouts of the hierarchy."""
    try:
        entries = [line.split(":", 2) for line in OWN_CGROUPS.read_text().splitlines()]
    except OSError:
        return
    for _, controllers, place in entries:
        if not controllers or controller in controllers.split(","):
            relative = Path(place.lstrip("/"))
            for group in (relative, *relative.parents):
                yield CGROUP_ROOT / controllers / group
