import os

import pytest

from plainqtl.runtime import allotment


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Sixteen CPUs in the affinity mask, and control groups in an empty folder."""
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    monkeypatch.setattr(allotment, "CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(allotment, "OWN_CGROUPS", tmp_path / "own")
    for name in list(os.environ):
        if name.startswith(("SLURM_", "OMP_")):
            monkeypatch.delenv(name)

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
        ({"OMP_NUM_THREADS": "0"}, 16),
        ({"SLURM_CPUS_ON_NODE": "6"}, 6),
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


@pytest.mark.parametrize(
    ("environment", "megabytes"),
    [
        ({"MEM_PER_NODE": "300"}, 300),
        ({"MEM_PER_CPU": "100"}, 100),
        ({"MEM_PER_CPU": "100", "CPUS_PER_TASK": "3"}, 300),
        ({"MEM_PER_CPU": "100", "CPUS_PER_TASK": "1", "CPUS_ON_NODE": "4"}, 400),
        ({"MEM_PER_CPU": "100", "JOB_CPUS_PER_NODE": "5(x2),1"}, 500),
        ({"MEM_PER_CPU": "100", "MEM_PER_NODE": "0"}, 100),
        ({"MEM_PER_CPU": "1G"}, 1024),
    ],
)
def test_memory_from_slurm(environment, megabytes, machine, monkeypatch):
    for name, value in environment.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert allotment.allotted_memory() == megabytes << 20


@pytest.mark.parametrize("listed", ["cpu,cpuacct", "cpuacct,cpu"])
@pytest.mark.parametrize("mounted", ["cpu,cpuacct", "cpuacct,cpu", "cpu"])
def test_the_first_layout_of_control_groups(listed, mounted, machine):
    machine(
        {
            "own": f"5:cpuset:/other\n4:{listed}:/job\n\n3:hugetlb,memory:/job\n0::/\n",
            f"{mounted}/cpu.cfs_quota_us": "-1",
            f"{mounted}/job/cpu.cfs_quota_us": "500000",
            f"{mounted}/job/cpu.cfs_period_us": "100000",
            f"{mounted}/other/cpu.cfs_quota_us": "100000",
            f"{mounted}/other/cpu.cfs_period_us": "100000",
            "memory,hugetlb/job/memory.limit_in_bytes": "654321",
        }
    )
    assert (allotment.allotted_cpus(), allotment.allotted_memory()) == (5, 654321)
