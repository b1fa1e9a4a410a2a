"""Time in BPF for each request, by the kernel's own statistics."""

import ctypes
import math
import os
import platform
import shutil
import subprocess
import time
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import NamedTuple

from .rig import (
    BLKHEAT,
    FINER,
    ROUNDS,
    cpu_seconds,
    devices,
    fio,
    in_turns,
    interleaved,
    loop_device,
    print_ratios,
    recorder,
    running,
    spread,
)

BIOLATENCY = ["/usr/sbin/biolatency"]
STEADY_AFTER = 3000
SETTLING = 100
# A recorder begins to sample a second after the load has risen. It works once a second, so whole seconds are measured.
WARMING_SECONDS = 2
MEASURED_SECONDS = 3
BPFTRACE = """
tracepoint:block:block_rq_issue { @start[args->dev, args->sector] = nsecs; }
tracepoint:block:block_rq_complete /@start[args->dev, args->sector]/ {
    @us = hist((nsecs - @start[args->dev, args->sector]) / 1000); delete(@start[args->dev, args->sector]);
}"""
# For the peers that need these file systems, mounted where nobody else sees them.
MOUNTS = 'mount -t debugfs none /sys/kernel/debug; mount -t tracefs none /sys/kernel/tracing; exec "$@"'
WITH_TRACEFS = ["unshare", "--mount", "sh", "-c", MOUNTS, "sh"]


def enable_statistics() -> int:
    """They stay on only while the returned descriptor is open."""
    bpf, enable_stats = {"x86_64": 321, "aarch64": 280}[platform.machine()], 32
    descriptor: int = ctypes.CDLL(None).syscall(bpf, enable_stats, ctypes.byref(ctypes.c_uint32(0)), 4)
    assert descriptor >= 0, "cannot enable BPF statistics"
    return descriptor


def bpf_nanoseconds(pid: int) -> int:
    lines = [line for info in Path(f"/proc/{pid}/fdinfo").iterdir() for line in info.read_text().splitlines()]
    return sum(int(line.split()[1]) for line in lines if line.startswith("run_time_ns"))


def has_settled(process: subprocess.Popen[bytes]) -> bool:
    """Waits until a tool has finished starting, and says whether it still runs."""
    spent = -1.0
    while process.poll() is None and (now := cpu_seconds(process.pid)) - spent > 0.005:
        spent = now
        time.sleep(0.7)
    return process.poll() is None


def requests(device: str) -> int:
    """Reads and writes by the kernel's count, since it merges a few of fio's."""
    fields = Path(f"/sys/block/{Path(device).name}/stat").read_text().split()
    return int(fields[0]) + int(fields[4])


def per_request(device: str, spent: Callable[[], list[float]], load: list[str]) -> list[float]:
    """What each figure of `spent` grows by for each request, once the load is steady."""
    idle = requests(device)
    with running(*load) as process:
        while requests(device) < idle + STEADY_AFTER:
            assert process.poll() is None, f"{load} has ended"
            time.sleep(0.1)
        time.sleep(WARMING_SECONDS)
        before, earlier = spent(), requests(device)
        time.sleep(MEASURED_SECONDS)
        after, made = spent(), requests(device) - earlier
    return [(end - start) / made for start, end in zip(before, after, strict=True)]


class Cost(NamedTuple):
    """Nanoseconds for each request."""

    in_bpf: float
    # The probe and its program, which does the work that the rings hand over.
    with_user_space: float
    requests_a_second: float


def spent_by(pid: int) -> list[float]:
    return [bpf_nanoseconds(pid), 1e9 * cpu_seconds(pid), time.perf_counter()]


def cost_of(device: str, tool: list[str], load: list[str]) -> Cost:
    shutil.rmtree("probe", ignore_errors=True)
    with running(*tool) as process:
        if not has_settled(process):
            return Cost(math.nan, math.nan, math.nan)
        earlier = requests(device)
        bpf, user, seconds = per_request(device, lambda: spent_by(process.pid), load)
        made = requests(device) - earlier
    if tool[0] == BLKHEAT:
        [summary] = devices("summary", "probe", "--device", Path(device).name)
        counted = summary["reads"] + summary["writes"] + summary["empty_writes"]
        # A filesystem may still write its journal after the load has ended.
        late = SETTLING if device in Path("/proc/mounts").read_text().split() else 0
        assert -late <= made - counted <= summary["lost"], f"the kernel counts {made}: {summary}"
    return Cost(bpf, bpf + user, 1 / seconds)


def in_bpf(device: str, tool: list[str], load: list[str]) -> Callable[[], float]:
    return lambda: cost_of(device, tool, load).in_bpf


def beside_biolatency(device: str, tools: Mapping[str, list[str]], load: list[str], rounds: int = ROUNDS) -> None:
    tools = {"biolatency": BIOLATENCY, **tools}
    costs = in_turns({name: partial(cost_of, device, tool, load) for name, tool in tools.items()}, rounds)
    print(f" {spread([cost.requests_a_second for each in costs.values() for cost in each])} requests a second")
    for position, title in enumerate(["in BPF", "with user space"]):
        print(f" {title}:")
        print_ratios({name: [cost[position] for cost in each] for name, each in costs.items()}, "ns")


def busy_seconds() -> float:
    user, nice, system, _, _, irq, softirq = map(int, Path("/proc/stat").read_text().split()[1:8])
    return (user + nice + system + irq + softirq) / os.sysconf("SC_CLK_TCK")


def whole_cost(device: str, tool: list[str]) -> Callable[[], float]:
    """All the machine's CPU time for each request, the load's own included."""

    def measure() -> float:
        with running(*tool) as process:
            if not has_settled(process):
                return float("nan")
            return 1e9 * per_request(device, lambda: [busy_seconds()], fio(device))[0]

    return measure


def cost() -> None:
    statistics = enable_statistics()
    with loop_device() as device:
        record = recorder("probe", device)
        tools = {
            "biolatency": BIOLATENCY,
            "blkheat": record,
            "blkheat --no-files": [*record, "--no-files"],
            "blkheat --no-processes": [*record, "--no-processes"],
            "blkheat, ten times the extents": [*record, *FINER],
            "bpftrace": [*WITH_TRACEFS, "bpftrace", "-e", BPFTRACE],
        }
        interleaved({name: in_bpf(device, tool, fio(device)) for name, tool in tools.items()}, "ns")
        print("all CPUs:")
        jobs = f"--numjobs={os.cpu_count()}"
        loads = {"spread out": fio(device, jobs), "on one extent": fio(device, jobs, "--size=4M")}
        interleaved({name: in_bpf(device, record, load) for name, load in loads.items()}, "ns", 3)
        os.close(statistics)
        print("whole machine:")
        blktrace = [*WITH_TRACEFS, "blktrace", "-d", device, "-o", "-"]
        tools = {"no observer": ["sleep", "60"], "blkheat": record, "blktrace": blktrace}
        interleaved({name: whole_cost(device, tool) for name, tool in tools.items()}, "ns", 3)


def together() -> None:
    statistics = enable_statistics()
    with loop_device() as device:
        record = recorder("probe", device)
        tools = {"blkheat": record, "blkheat, sampling nothing": [*record, "--max-cpu", "100"]}
        beside_biolatency(device, tools, fio(device))
    os.close(statistics)
