"""Time in BPF for each request, by the kernel's own statistics."""

import ctypes
import os
import platform
import shutil
import subprocess
import time
from collections.abc import Callable, Mapping
from pathlib import Path

from .rig import BLKHEAT, FINER, ROUNDS, cpu_seconds, devices, fio, interleaved, loop_device, running

BIOLATENCY = ["/usr/sbin/biolatency"]
STEADY_AFTER = 3000
SETTLING = 100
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


def per_request(device: str, spent: Callable[[], float], load: list[str]) -> float:
    """What `spent` grows by for each request, once the load is steady."""
    idle = requests(device)
    with running(*load) as process:
        while requests(device) < idle + STEADY_AFTER:
            assert process.poll() is None, f"{load} has ended"
            time.sleep(0.1)
        time.sleep(1)
        before, earlier = spent(), requests(device)
        time.sleep(1.5)
        return (spent() - before) / (requests(device) - earlier)


def in_bpf(
    device: str, tool: list[str], load: list[str], spent: Callable[[int], float] = bpf_nanoseconds
) -> Callable[[], float]:
    def measure() -> float:
        shutil.rmtree("probe", ignore_errors=True)
        with running(*tool) as process:
            if not has_settled(process):
                return float("nan")
            earlier = requests(device)
            nanoseconds = per_request(device, lambda: spent(process.pid), load)
            made = requests(device) - earlier
        if tool[0] == BLKHEAT:
            [summary] = devices("summary", "probe", "--device", Path(device).name)
            counted = summary["reads"] + summary["writes"] + summary["empty_writes"]
            # A filesystem may still write its journal after the load has ended.
            late = SETTLING if device in Path("/proc/mounts").read_text().split() else 0
            assert -late <= made - counted <= summary["lost"], f"the kernel counts {made}: {summary}"
        return nanoseconds

    return measure


def with_user_space(pid: int) -> float:
    """The probe and its program, which does the work that the rings hand over."""
    return bpf_nanoseconds(pid) + 1e9 * cpu_seconds(pid)


def beside_biolatency(device: str, tools: Mapping[str, list[str]], load: list[str], rounds: int = ROUNDS) -> None:
    tools = {"biolatency": BIOLATENCY, **tools}
    for title, spent in [("in BPF", bpf_nanoseconds), ("with user space", with_user_space)]:
        print(f" {title}:")
        interleaved({name: in_bpf(device, tool, load, spent) for name, tool in tools.items()}, "ns", rounds)


def busy_seconds() -> float:
    user, nice, system, _, _, irq, softirq = map(int, Path("/proc/stat").read_text().split()[1:8])
    return (user + nice + system + irq + softirq) / os.sysconf("SC_CLK_TCK")


def whole_cost(device: str, tool: list[str]) -> Callable[[], float]:
    """All the machine's CPU time for each request, the load's own included."""

    def measure() -> float:
        with running(*tool) as process:
            if not has_settled(process):
                return float("nan")
            return 1e9 * per_request(device, busy_seconds, fio(device))

    return measure


def cost() -> None:
    statistics = enable_statistics()
    with loop_device() as device:
        record = [BLKHEAT, "record", device, "--out", "probe"]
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
        record = [BLKHEAT, "record", device, "--out", "probe"]
        fewer = [*record, "--no-processes", "--no-waits"]
        tools = {
            "blkheat": record,
            "--no-processes --no-waits": fewer,
            "and --no-files --no-reuse": [*fewer, "--no-files", "--no-reuse"],
        }
        beside_biolatency(device, tools, fio(device))
    os.close(statistics)
