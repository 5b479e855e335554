"""How many CPUs and how much memory this job was given."""

import math
import os
import re
from collections.abc import Iterator
from pathlib import Path

from plainqtl.errors import MemoryLimitError

CGROUP_ROOT = Path("/sys/fs/cgroup")
OWN_CGROUPS = Path("/proc/self/cgroup")
_CPU_VARIABLES = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "OMP_NUM_THREADS")
# The CPUs for which SLURM allots memory on this node: the first of these that is set.
_SLURM_NODE_CPUS = ("SLURM_CPUS_ON_NODE", "SLURM_JOB_CPUS_PER_NODE", "SLURM_CPUS_PER_TASK")
_SLURM_UNITS = {"K": 1 << 10, "": 1 << 20, "M": 1 << 20, "G": 1 << 30, "T": 1 << 40}


def allotted_cpus() -> int:
    """The smallest of the affinity mask, cgroup quotas, SLURM's counts and OMP_NUM_THREADS."""
    affinity = getattr(os, "sched_getaffinity", None)
    limits = [len(affinity(0)) if affinity else os.cpu_count() or 1]
    for name in _CPU_VARIABLES:
        limits += _count(name)
    for folder in _cgroup_folders("cpu"):
        limits += _cpu_quota(folder)
    return min(limits)


def allotted_memory() -> int:
    """Bytes: the smallest of the machine's memory, cgroup and SLURM limits, and `ulimit -v`."""
    import resource

    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    limits += _slurm_bytes("SLURM_MEM_PER_NODE")
    limits += [each * _slurm_node_cpus() for each in _slurm_bytes("SLURM_MEM_PER_CPU")]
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


def _count(name: str) -> list[int]:
    """The positive number that a variable starts with, as in 4, "4,1" or "4(x2)"; or none."""
    found = re.match(r"\s*0*([1-9][0-9]*)\s*($|[,(])", os.environ.get(name, ""))
    return [int(found[1])] if found else []


def _slurm_bytes(name: str) -> list[int]:
    """An amount of memory, in megabytes unless it has a unit; none if the variable has none."""
    found = re.fullmatch(r"([0-9]+)([KMGT]?)B?", os.environ.get(name, "").strip().upper())
    return [int(found[1]) * _SLURM_UNITS[found[2]]] if found else []


def _slurm_node_cpus() -> int:
    counts = [count for name in _SLURM_NODE_CPUS for count in _count(name)]
    return counts[0] if counts else 1


def _numbers(path: Path) -> list[int]:
    """The integers in a control file; none if it is absent or says "max"."""
    try:
        return [int(word) for word in path.read_text().split()]
    except (OSError, ValueError):
        return []


def _cgroup_folders(controller: str) -> Iterator[Path]:
    """This process's control group and its ancestors, in both layouts of the hierarchy."""
    try:
        entries = re.findall(r"^\d+:([^:\n]*):/*(.*)$", OWN_CGROUPS.read_text(), re.MULTILINE)
        folders = list(CGROUP_ROOT.iterdir())
    except OSError:
        return
    for controllers, place in entries:
        if not controllers:
            roots = [CGROUP_ROOT]
        elif controller in controllers.split(","):
            # The folder may list the same controllers in another order, or just this one.
            roots = [folder for folder in folders if controller in folder.name.split(",")]
        else:
            continue
        for root in roots:
            for group in (Path(place), *Path(place).parents):
                yield root / group
