"""What naming files costs: time in BPF through a filesystem, and memory under a million files."""

import os
import shutil
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .probe import enable_statistics, has_settled, in_bpf
from .rig import BLKHEAT, cpu_seconds, devices, interleaved, loop_device, mebibytes, output, running


@contextmanager
def filesystem(*make: str) -> Iterator[str]:
    """A loop device, mounted on the folder `mounted`."""
    with loop_device() as device:
        output(*make, device)
        Path("mounted").mkdir(exist_ok=True)
        output("mount", device, "mounted")
        try:
            yield device
        finally:
            output("umount", "mounted")


def cost() -> None:
    statistics = enable_statistics()
    with filesystem("mkfs.ext4", "-q", "-E", "lazy_itable_init=0,lazy_journal_init=0") as device:
        names = [f"mounted/{number}" for number in range(12)]
        for name in names:
            output("dd", "if=/dev/zero", f"of={name}", "bs=1M", "count=32", "conv=fsync", "status=none")
        record = [BLKHEAT, "record", device, "--out", "probe"]
        tools = {
            "biolatency": ["/usr/sbin/biolatency"],
            "blkheat": record,
            "blkheat --no-files": [*record, "--no-files"],
        }
        for title, options in [("direct", []), ("buffered", ["--direct=0", "--fadvise_hint=random"])]:
            print(f"{title} reads of a dozen files:")
            load = {name: in_bpf(device, tool, *options, target=":".join(names)) for name, tool in tools.items()}
            interleaved(load, "ns", 3)
    os.close(statistics)


def million() -> None:
    shutil.rmtree("million", ignore_errors=True)
    with filesystem("mkfs.ext4", "-q", "-b", "1024", "-N", "1100000") as device:
        with running(BLKHEAT, "record", device, "--out", "million") as recorder:
            has_settled(recorder)
            started = time.perf_counter()
            most = 0.0
            for folder in range(100):
                Path(f"mounted/mail/{folder}").mkdir(parents=True)
                subprocess.run(
                    ["split", "-b", "1", "-a", "4", "-", f"mounted/mail/{folder}/"], input=bytes(10_000), check=True
                )
                output("sync", "-f", "mounted")
                most = max(most, mebibytes(recorder.pid))
            print(f"  {time.perf_counter() - started:.0f} s, and {cpu_seconds(recorder.pid):.1f} s of its CPU time")
            print(f"  {most:.0f} MiB at most meanwhile, and {mebibytes(recorder.pid, 'VmHWM'):.0f} since its start")
        found = devices("files", "million", "--by", "folder")[0]
    written = sum(line["write_bytes"] for line in found["files"] if "/mail" in (line["path"] or ""))
    print(f"  {written // 1024:,} files' bytes are under their folders; {found['unknown_share']:.2%} of all is unknown")
