"""The probe's cost where LVM or cgroups are needed. These run in a guest, so that they leave the host alone."""

import os
from pathlib import Path

from .files import EXT4, MIXED, filesystem, make_files, on_files
from .probe import beside_biolatency, enable_statistics
from .rig import devices, fio, output, recorder

TENANTS = 20
CGROUPS = Path("/sys/fs/cgroup")


def volume() -> None:
    """blkheat watches a logical volume and its disk, and biolatency the disk."""
    output("modprobe", "null_blk", "nr_devices=1", "gb=1", "memory_backed=1")
    output("modprobe", "dm_mod")
    disk, node = "/dev/nullb0", "/dev/mapper/bench-data"
    output("vgcreate", "bench", disk)
    output("lvcreate", "--zero", "n", "--extents", "100%FREE", "--name", "data", "bench")
    statistics = enable_statistics()
    beside_biolatency(disk, {"blkheat": recorder("probe", disk, node)}, fio(node), 3)
    os.close(statistics)
    output("vgremove", "--force", "bench")


def crowd() -> None:
    """Twenty tenants read and write a thousand files, in mixed sizes."""
    output("modprobe", "--all", "loop", "ext4")
    statistics = enable_statistics()
    with filesystem(*EXT4, size=400 << 20) as device:
        make_files(1000, 256 << 10)
        # Options before the first name hold for every job.
        load = [word for word in on_files(1000, *MIXED, "--iodepth=2", "--openfiles=50") if word != "--name=load"]
        for tenant in (CGROUPS / f"tenant-{number}" for number in range(TENANTS)):
            tenant.mkdir(exist_ok=True)
            load += [f"--name={tenant.name}", f'--exec_prerun=sh -c "echo $PPID > {tenant}/cgroup.procs"']
        beside_biolatency(device, {"blkheat": recorder("probe", device)}, load, 3)
        tenants, files = (devices(command, "probe")[0][command] for command in ["tenants", "files"])
        print(f"  the last run names {len(tenants)} tenants and {len(files)} files")
    os.close(statistics)
