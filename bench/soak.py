"""Healthy programs for an hour on each of two disks, beside a recorder with the service's settings.

Any warning is a false one, and so is any advice to commit in batches.
"""

import glob
import itertools
import json
import os
import shutil
import subprocess
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager

from .rig import BLKHEAT, ROOT, loop_device, output, running

MINUTES = 60
POSTGRES = "setpriv --reuid postgres --regid postgres --clear-groups env PGHOST=$PWD PATH=$PGBIN:$PATH"
START = f'{POSTGRES} pg_ctl -D pg -l log -o "-k $PWD -c listen_addresses= -c shared_buffers=32MB" start'
STOP = f"{POSTGRES} pg_ctl -D pg stop"
FORGET = "find {} -type f -exec dd if={{}} iflag=nocache count=0 status=none ';'"
PREPARATION = f"""
chown postgres .; {POSTGRES} initdb -N pg; {START}; {POSTGRES} pgbench -qi -s 30; {STOP}
apt-get download -qq -o APT::Sandbox::User=root perl-modules-5.36 libc6-dev etcd-server
dpkg-deb --extract etcd-server*.deb programs
"""
CAP = """
mkdir export; truncate -s 4G image
qemu-storage-daemon --daemonize --pidfile qemu.pid --nbd-server addr.type=unix,addr.path=$PWD/nbd.socket \\
  --object throttle-group,id=limits,x-iops-total=1500,x-bps-total=$((60 << 20)) \\
  --blockdev driver=file,node-name=image,filename=$PWD/image,cache.no-flush=on \\
  --blockdev driver=throttle,node-name=capped,throttle-group=limits,file=image \\
  --export type=nbd,id=export,node-name=capped,writable=on > /dev/null
setsid nbdfuse export/disk 'nbd+unix:///capped?socket=nbd.socket' > /dev/null 2>&1 &
until [ -e export/disk ]; do sleep 0.1; done
"""
JOBS = {
    "a database that warms its cache": f"""
        {FORGET.format("pg/base")}; {START}; {POSTGRES} pgbench -n -S -c 4 -R 400 -T 60
        {POSTGRES} pgbench -n -c 2 -R 200 -T 40; {STOP}""",
    "etcd": f"""
        port=$((20000 + $$ % 5000 * 2)); url=http://127.0.0.1:$port
        programs/usr/bin/etcd --data-dir etcd --listen-client-urls $url --advertise-client-urls $url \\
          --listen-peer-urls http://127.0.0.1:$((port + 1)) > /dev/null 2>&1 &
        trap "kill $!; wait" EXIT
        until curl -sf --noproxy '*' $url/health; do sleep 0.1; done
        timeout 90 python3 {ROOT}/tests/python/victim.py etcd $port 2 0.02 || [ $? = 124 ]""",
    "a build": """
        rm -rf build; mkdir build; cp -r /usr/include/linux build; cd build
        for n in {1..100}; do printf '#include <stdio.h>\\nint f%s() { return puts(""); }' $n > $n.c; done
        cc -g -O2 -c *.c; ar rc all.a *.o; sync -f .""",
    "a lone backup": f"{FORGET.format('pg/base')}; tar --create --file backup.tar pg; sync backup.tar; rm backup.tar",
    "a package install": """
        rm -rf root; mkdir -p root/var/lib/dpkg; touch root/var/lib/dpkg/status
        dpkg --root root --log /dev/null --force-depends --force-script-chrootless --unpack libc6-dev*.deb perl*.deb""",
}


def shell(script: str, folder: str) -> str:
    settings = {**os.environ, "PGBIN": glob.glob("/usr/lib/postgresql/*/bin")[0]}
    return subprocess.check_output(["bash", "-ec", script], cwd=folder, env=settings, text=True)


@contextmanager
def fast_disk() -> Iterator[str]:
    with loop_device(4 << 30, ".") as device:
        output("losetup", "--direct-io=on", device)
        yield device


@contextmanager
def capped_disk() -> Iterator[str]:
    with tempfile.TemporaryDirectory(dir=".") as folder, ExitStack() as undo:
        undo.callback(shell, "kill $(cat qemu.pid)", folder)
        shell(CAP, folder)
        undo.callback(shell, "until umount export; do sleep 0.2; done", folder)
        device = output("losetup", "--find", "--show", "--direct-io=on", f"{folder}/export/disk").strip()
        undo.callback(output, "losetup", "--detach", device)
        yield device


def work(device: str, folder: str, archive: str) -> Counter[str]:
    done: Counter[str] = Counter()
    with running(BLKHEAT, "record", device, "--out", archive, "--retain", "30d", "--max-size", "10G"):
        end = time.monotonic() + 60 * MINUTES
        for name, script in itertools.cycle(JOBS.items()):
            if time.monotonic() > end:
                break
            shell(script, folder)
            done[name] += 1
    return done


def soak(disk: Callable[[], AbstractContextManager[str]]) -> str:
    archive = f"soak-{disk.__name__}"
    shutil.rmtree(archive, ignore_errors=True)
    with disk() as device, tempfile.TemporaryDirectory() as folder:
        output("mkfs.ext4", "-q", device)
        output("mount", device, folder)
        try:
            shell(PREPARATION, folder)
            done = work(device, folder, archive)
        finally:
            output("umount", "--lazy", folder)
    findings = json.loads(output(BLKHEAT, "why", archive, "--json"))["findings"]
    kinds = Counter((found["severity"], found["kind"]) for found in findings)
    false = [found for found in findings if found["severity"] != "note" or found["kind"] == "sync-heavy"]
    lines = [f"  {disk.__name__}: {dict(done)}", f"  {dict(kinds)}"]
    return "\n".join(lines + [f"    {found['start']} {found['text']}" for found in false])


def healthy() -> None:
    with ThreadPoolExecutor() as pool:
        print(*pool.map(soak, [fast_disk, capped_disk]), sep="\n")
