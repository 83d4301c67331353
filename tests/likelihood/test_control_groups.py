"""Limits are read from folders laid out as Linux lays them out."""

import math
import os

import pytest

from mlphylo.errors import InputError, InsufficientMemory
from mlphylo.likelihood import control_groups
from mlphylo.likelihood.memory import require_memory
from mlphylo.likelihood.threads import thread_count

V2 = "42 32 0:39 / {} rw,relatime shared:9 - cgroup2 cgroup2 rw\n"
V1 = (
    "33 32 0:30 {root} {{0}}/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct\n"
    "35 32 0:32 {root} {{0}}/cpuset rw - cgroup cgroup rw,cpuset\n"
    "36 32 0:33 {root} {{0}}/memory rw - cgroup cgroup rw,memory\n"
)
MACHINES = {
    "SLURM, version 2": (
        "0::/slurm/job_7/step_0/task_0\n",
        V2,
        {
            "slurm/memory.max": 9000,
            "slurm/job_7/memory.max": 4000,
            "slurm/job_7/memory.low": 10,
            "slurm/job_7/cpu.max": "250000 100000",
            "slurm/job_7/step_0/task_0/memory.max": "max",
            "slurm/job_7/step_0/task_0/cpu.max": "max 100000",
            "slurm/job_8/memory.max": 1,
        },
        (4000, 3),
    ),
    "SLURM, version 1 beside an empty version 2": (
        "4:memory:/job_7/step_0\n3:cpuset:/other\n2:cpu,cpuacct:/job_7\n0::/\n",
        V1.format(root="/") + V2.replace("{}", "{0}/unified"),
        {
            "memory/memory.limit_in_bytes": 9223372036854771712,
            "memory/job_7/memory.limit_in_bytes": 5000,
            "memory/job_7/step_0/memory.limit_in_bytes": 6000,
            "cpu,cpuacct/cpu.cfs_quota_us": -1,
            "cpu,cpuacct/cpu.cfs_period_us": 100000,
            "cpu,cpuacct/job_7/cpu.cfs_quota_us": 200000,
            "cpu,cpuacct/job_7/cpu.cfs_period_us": 50000,
        },
        (5000, 4),
    ),
    "Docker, version 1": (
        "4:memory:/docker/abc\n2:cpu,cpuacct:/docker/abc\n",
        V1.format(root="/docker/abc"),
        {
            "memory/memory.limit_in_bytes": 7000,
            "cpu,cpuacct/cpu.cfs_quota_us": 50000,
            "cpu,cpuacct/cpu.cfs_period_us": 100000,
        },
        (7000, 1),
    ),
    "Docker, version 2": ("0::/\n", V2, {"memory.max": 800, "memory.high": 600}, (600, None)),
    "outside the mounted part": ("0::/../other\n", V2, {"memory.max": 800}, (math.inf, None)),
    "unreadable": ("0::/\nnonsense", V2, {"memory.max": "", "cpu.max": "1 0"}, (math.inf, None)),
    "not Linux": ("", "", {}, (math.inf, None)),
}


@pytest.fixture
def machine(tmp_path, monkeypatch):
    def lay_out(groups, mounts, files):
        mounted = tmp_path / "control groups"
        for name, content in files.items():
            (mounted / name).parent.mkdir(parents=True, exist_ok=True)
            (mounted / name).write_text(f"{content}\n")
        if groups:
            (tmp_path / "cgroup").write_text(groups)
            (tmp_path / "mountinfo").write_text(mounts.format(str(mounted).replace(" ", r"\040")))
        monkeypatch.setattr(control_groups, "PROCESS", tmp_path)

    return lay_out


@pytest.mark.parametrize("name", MACHINES)
def test_the_limit_is_the_least_of_the_group_and_its_ancestors(machine, name):
    *layout, expected = MACHINES[name]
    machine(*layout)
    assert (control_groups.memory_limit(), control_groups.core_limit()) == expected


def test_the_limits_bound_threads_and_jobs(machine, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    machine("0::/job/task\n", V2, {"job/memory.max": 2**27, "job/cpu.max": "300000 100000"})
    assert (thread_count(None), thread_count(8)) == (3, 8)
    require_memory(2**27, "This")
    with pytest.raises(InsufficientMemory, match=r"0\.1 GB is available") as refusal:
        require_memory(2**28, "This")
    assert isinstance(refusal.value, InputError)
