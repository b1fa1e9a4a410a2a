"""What a program loses while it is watched."""

import json
import os
import re
import shutil
import tempfile
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from functools import partial

from .probe import BIOLATENCY, has_settled
from .rig import fio, interleaved, loop_device, output, recorder, running
from .soak import POSTGRES, START, STOP, shell

ROUNDS = 9


def rate_beside(tool: list[str] | None, rate: Callable[[], float]) -> float:
    shutil.rmtree("felt", ignore_errors=True)
    with running(*tool) if tool else nullcontext() as process:
        assert process is None or has_settled(process), tool
        return rate()


def compare(tools: Mapping[str, list[str] | None], rate: Callable[[], float], unit: str) -> None:
    interleaved({name: partial(rate_beside, tool, rate) for name, tool in tools.items()}, unit, ROUNDS)


def observers(device: str) -> dict[str, list[str] | None]:
    return {"no observer": None, "biolatency": BIOLATENCY, "blkheat": recorder("felt", device)}


def by_fio() -> None:
    """fio and the loop device's worker keep both of two CPUs busy."""
    with loop_device() as device:
        load = fio(device, "--ramp_time=2", "--runtime=3", f"--numjobs={os.cpu_count()}", "--output-format=json")

        def rate() -> float:
            return sum(float(job["read"]["iops"]) for job in json.loads(output(*load))["jobs"])

        compare(observers(device), rate, "/s")


def by_pgbench() -> None:
    """Its default transactions, on a disk in memory, so that the CPUs are the limit."""
    with loop_device(2 << 30) as device, tempfile.TemporaryDirectory() as folder:
        output("mkfs.ext4", "-q", "-E", "lazy_itable_init=0,lazy_journal_init=0", device)
        output("mount", device, folder)

        def rate() -> float:
            said = shell(f"{POSTGRES} pgbench -n -M prepared -c 8 -T 5", folder)
            return float(re.findall(r"tps = ([\d.]+)", said)[0])

        try:
            shell(f"chown postgres .; {POSTGRES} initdb -N pg; {START}; {POSTGRES} pgbench -qi -s 20 2>&1", folder)
            compare(observers(device), rate, "/s")
        finally:
            shell(f"{STOP} || true", folder)
            output("umount", "--lazy", folder)
