"""What naming files costs: time in BPF through a filesystem, and memory under a million files."""

import os
import shutil
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .probe import beside_biolatency, enable_statistics, has_settled
from .rig import cpu_seconds, devices, fio, loop_device, mebibytes, output, recorder, running

EXT4 = ["mkfs.ext4", "-q", "-E", "lazy_itable_init=0,lazy_journal_init=0"]
MIXED = ["--rw=randrw", "--rwmixread=70", "--bssplit=4k/60:16k/25:64k/10:256k/5"]
# Without this, the page cache would soon hold all twelve files.
FORGETTING = "while sleep 0.2; do for file in mounted/12.*; do dd if=$file iflag=nocache count=0; done; done"


@contextmanager
def filesystem(*make: str, size: int = 32 << 30) -> Iterator[str]:
    """A loop device, mounted on the folder `mounted`."""
    with loop_device(size) as device:
        output(*make, device)
        Path("mounted").mkdir(exist_ok=True)
        output("mount", device, "mounted")
        try:
            yield device
        finally:
            output("umount", "mounted")


def make_files(count: int, size: int) -> None:
    for number in range(count):
        Path(f"mounted/{count}.{number}").write_bytes(bytes(size))
    output("sync", "-f", "mounted")


def on_files(count: int, *options: str) -> list[str]:
    """A load on the files that `make_files` has made."""
    load = [word for word in fio("", *options) if word != "--filename="]
    return [*load, f"--filename_format=mounted/{count}.$filenum", f"--nrfiles={count}", "--file_service_type=random"]


def cost() -> None:
    statistics = enable_statistics()
    with filesystem(*EXT4) as device:
        make_files(12, 32 << 20)
        make_files(1000, 1 << 20)
        tools = {"blkheat": recorder("probe", device)}
        print("direct reads of a dozen files:")
        beside_biolatency(device, tools, on_files(12), 3)
        print("buffered reads of a dozen files:")
        with running("sh", "-c", FORGETTING):
            beside_biolatency(device, tools, on_files(12, "--direct=0", "--fadvise_hint=random"), 3)
        print("reads and writes of mixed sizes on a thousand files:")
        beside_biolatency(device, tools, on_files(1000, *MIXED), 3)
    os.close(statistics)


def million() -> None:
    shutil.rmtree("million", ignore_errors=True)
    with filesystem("mkfs.ext4", "-q", "-b", "1024", "-N", "1100000") as device:
        with running(*recorder("million", device)) as process:
            has_settled(process)
            started = time.perf_counter()
            most = 0.0
            for folder in range(100):
                Path(f"mounted/mail/{folder}").mkdir(parents=True)
                subprocess.run(
                    ["split", "-b", "1", "-a", "4", "-", f"mounted/mail/{folder}/"], input=bytes(10_000), check=True
                )
                output("sync", "-f", "mounted")
                most = max(most, mebibytes(process.pid))
            print(f"  {time.perf_counter() - started:.0f} s, and {cpu_seconds(process.pid):.1f} s of its CPU time")
            print(f"  {most:.0f} MiB at most meanwhile, and {mebibytes(process.pid, 'VmHWM'):.0f} since its start")
        found = devices("files", "million", "--by", "folder")[0]
    written = sum(line["write_bytes"] for line in found["files"] if "/mail" in (line["path"] or ""))
    print(f"  {written // 1024:,} files' bytes are under their folders; {found['unknown_share']:.2%} of all is unknown")
