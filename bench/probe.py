"""Time in BPF for each request, by the kernel's own statistics."""

import ctypes
import os
import platform
import shutil
import subprocess
import time
from collections.abc import Callable
from pathlib import Path

from .rig import BLKHEAT, FINER, cpu_seconds, devices, fio, interleaved, loop_device, running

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


def reads(device: str) -> int:
    """By the kernel's count, since it merges a few of fio's."""
    return int(Path(f"/sys/block/{Path(device).name}/stat").read_text().split()[0])


def per_request(device: str, spent: Callable[[], float], *options: str, target: str | None = None) -> float:
    """What `spent` grows by for each request, once the load is steady."""
    with subprocess.Popen(fio(target or device, 3, *options), stdout=subprocess.DEVNULL):
        time.sleep(1.6)
        before, earlier = spent(), reads(device)
        time.sleep(1.4)
        return (spent() - before) / (reads(device) - earlier)


def in_bpf(
    device: str,
    tool: list[str],
    *options: str,
    target: str | None = None,
    spent: Callable[[int], float] = bpf_nanoseconds,
) -> Callable[[], float]:
    def measure() -> float:
        shutil.rmtree("probe", ignore_errors=True)
        with running(*tool) as process:
            if not has_settled(process):
                return float("nan")
            earlier = reads(device)
            nanoseconds = per_request(device, lambda: spent(process.pid), *options, target=target)
            made = reads(device) - earlier
        if tool[0] == BLKHEAT:
            summary = devices("summary", "probe")[0]
            assert 0 <= made - summary["reads"] <= summary["lost"], f"the kernel counts {made}: {summary}"
        return nanoseconds

    return measure


def busy_seconds() -> float:
    user, nice, system, _, _, irq, softirq = map(int, Path("/proc/stat").read_text().split()[1:8])
    return (user + nice + system + irq + softirq) / os.sysconf("SC_CLK_TCK")


def whole_cost(device: str, tool: list[str]) -> Callable[[], float]:
    """All the machine's CPU time for each request, the load's own included."""

    def measure() -> float:
        with running(*tool) as process:
            if not has_settled(process):
                return float("nan")
            return 1e9 * per_request(device, busy_seconds)

    return measure


def cost() -> None:
    statistics = enable_statistics()
    with loop_device() as device:
        record = [BLKHEAT, "record", device, "--out", "probe"]
        tools = {
            "biolatency": ["/usr/sbin/biolatency"],
            "blkheat": record,
            "blkheat --processes": [*record, "--processes"],
            "blkheat, ten times the extents": [*record, *FINER],
            "bpftrace": [*WITH_TRACEFS, "bpftrace", "-e", BPFTRACE],
        }
        interleaved({name: in_bpf(device, tool) for name, tool in tools.items()}, "ns", 7)
        print("all CPUs:")
        jobs = f"--numjobs={os.cpu_count()}"
        loads = {"spread out": in_bpf(device, record, jobs), "on one extent": in_bpf(device, record, jobs, "--size=4M")}
        interleaved(loads, "ns")
        os.close(statistics)
        print("whole machine:")
        blktrace = [*WITH_TRACEFS, "blktrace", "-d", device, "-o", "-"]
        tools = {"no observer": ["sleep", "60"], "blkheat": record, "blktrace": blktrace}
        interleaved({name: whole_cost(device, tool) for name, tool in tools.items()}, "ns", 3)


def together() -> None:
    """The probe and its program in user space, which does the work that the rings hand over."""

    def both(pid: int) -> float:
        return bpf_nanoseconds(pid) + 1e9 * cpu_seconds(pid)

    statistics = enable_statistics()
    with loop_device() as device:
        record = [BLKHEAT, "record", device, "--out", "probe"]
        tools = {
            "biolatency": ["/usr/sbin/biolatency"],
            "blkheat": record,
            "blkheat --no-files --no-reuse": [*record, "--no-files", "--no-reuse"],
        }
        interleaved({name: in_bpf(device, tool, spent=both) for name, tool in tools.items()}, "ns")
    os.close(statistics)
