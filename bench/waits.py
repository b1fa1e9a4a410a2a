"""What sampling waits, timing syncs and naming processes cost."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import nullcontext

from .rig import BLKHEAT, cpu_seconds, interleaved, loop_device, output, running

SLEEPERS = """
import threading, time
threading.stack_size(1 << 16)
for _ in range(2000):
    threading.Thread(target=time.sleep, args=(3600,), daemon=True).start()
print("ready", flush=True)
time.sleep(3600)
"""
SECONDS = 10


def share_of_a_core(tool: Sequence[str]) -> Callable[[], float]:
    def measure() -> float:
        with running(*tool) as process:
            time.sleep(3)
            before = cpu_seconds(process.pid)
            time.sleep(SECONDS)
            return 100 * (cpu_seconds(process.pid) - before) / SECONDS

    return measure


def beside(tool: Sequence[str] | None, load: Callable[[], float]) -> Callable[[], float]:
    def measure() -> float:
        with running(*tool) if tool else nullcontext():
            time.sleep(1)
            return load()

    return measure


def switches() -> float:
    """Thousands of round trips a second through a pipe, on one CPU."""
    said = output("taskset", "-c", "0", "perf", "bench", "--format=simple", "sched", "pipe", "-l", "300000")
    return 300 / float(said)


def syncs(device: str) -> float:
    flags = "--name=syncs --rw=write --bs=4k --size=1M --fdatasync=1 --time_based --runtime=2 --output-format=json"
    return float(json.loads(output("fio", f"--filename={device}", *flags.split()))["jobs"][0]["write"]["iops"])


def cost() -> None:
    with loop_device() as device:
        record = [BLKHEAT, "record", device, "--out", "waits"]
        without = [*record, "--no-waits"]
        with subprocess.Popen([sys.executable, "-c", SLEEPERS], stdout=subprocess.PIPE) as sleepers:
            assert sleepers.stdout and sleepers.stdout.readline()
            print(f" 2,000 sleeping threads, {os.cpu_count()} CPUs:")
            interleaved({"--no-waits": share_of_a_core(without), "blkheat": share_of_a_core(record)}, "% of a core", 3)
            sleepers.kill()
        tools = {"nothing": None, "blkheat --no-waits": without, "blkheat": record}
        print(" context switches:")
        interleaved({name: beside(tool, switches) for name, tool in tools.items()}, "thousand/s")
        print(" a write and an fdatasync:")
        interleaved({name: beside(tool, lambda: syncs(device)) for name, tool in tools.items()}, "/s")
