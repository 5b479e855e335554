import os

import pytest

from plainqtl.runtime import allotment


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Sixteen CPUs in the affinity mask, and control groups in an empty folder."""
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    monkeypatch.setattr(allotment, "CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(allotment, "OWN_CGROUPS", tmp_path / "own")
    for name in ("SLURM_CPUS_PER_TASK", "SLURM_MEM_PER_NODE", "OMP_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)

    return write


@pytest.mark.parametrize(
    ("environment", "cpus"),
    [
        ({}, 16),
        ({"SLURM_CPUS_PER_TASK": "4"}, 4),
        ({"SLURM_CPUS_PER_TASK": "64"}, 16),
        ({"SLURM_CPUS_PER_TASK": "4", "OMP_NUM_THREADS": "3,1"}, 3),
        ({"OMP_NUM_THREADS": "many"}, 16),
    ],
)
def test_environment(environment, cpus, machine, monkeypatch):
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    assert allotment.allotted_cpus() == cpus


def test_a_parent_group_limits_its_children(machine):
    machine({"own": "0::/job/step", "job/step/cpu.max": "max 100000", "job/memory.max": "123456"})
    assert (allotment.allotted_cpus(), allotment.allotted_memory()) == (16, 123456)
    machine({"job/cpu.max": "250000 100000"})
    assert allotment.allotted_cpus() == 3


def test_the_first_layout_of_control_groups(machine):
    machine(
        {
            "own": "4:cpu,cpuacct:/job\n3:memory:/job",
            "cpu,cpuacct/cpu.cfs_quota_us": "-1",
            "cpu,cpuacct/job/cpu.cfs_quota_us": "500000",
            "cpu,cpuacct/job/cpu.cfs_period_us": "100000",
            "memory/job/memory.limit_in_bytes": "654321",
        }
    )
    assert (allotment.allotted_cpus(), allotment.allotted_memory()) == (5, 654321)
