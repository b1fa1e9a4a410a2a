"""Healthy programs for half an hour, beside a recorder with the service's settings. Any warning is a false one."""

import glob
import json
import os
import shutil
import subprocess
import tempfile
import time
from collections import Counter

from .rig import BLKHEAT, ROOT, loop_device, output, running

MINUTES = 30
POSTGRES = "setpriv --reuid postgres --regid postgres --clear-groups env PGHOST=$PWD PATH=$PGBIN:$PATH"
START = f'{POSTGRES} pg_ctl -D pg -l log -o "-k $PWD -c listen_addresses= -c shared_buffers=32MB" start'
STOP = f"{POSTGRES} pg_ctl -D pg stop"
FORGET = "find {} -type f -exec dd if={{}} iflag=nocache count=0 status=none ';'"
PREPARATION = f"""
chown postgres .; {POSTGRES} initdb -N pg; {START}; {POSTGRES} pgbench -qi -s 30; {STOP}
apt-get download -qq -o APT::Sandbox::User=root perl-modules-5.36 libc6-dev
"""
JOBS = {
    "a database that warms its cache": f"""
        {FORGET.format("pg/base")}; {START}; {POSTGRES} pgbench -n -S -c 4 -R 1500 -T 60
        {POSTGRES} pgbench -n -c 2 -R 200 -T 40; {STOP}""",
    "a build": f"""
        rm -rf target
        cargo build -q --locked --manifest-path {ROOT}/Cargo.toml --target-dir target -j 1 -p blkheat-probe
        sync -f .""",
    "a lone backup": f"{FORGET.format('pg/base')}; tar --create --file backup.tar pg; sync backup.tar; rm backup.tar",
    "a package install": """
        rm -rf root; mkdir -p root/var/lib/dpkg; touch root/var/lib/dpkg/status
        dpkg --root root --log /dev/null --force-depends --force-script-chrootless --unpack libc6-dev*.deb perl*.deb""",
}


def shell(script: str, folder: str) -> str:
    settings = {**os.environ, "PGBIN": glob.glob("/usr/lib/postgresql/*/bin")[0]}
    return subprocess.check_output(["bash", "-ec", script], cwd=folder, env=settings, text=True)


def work(device: str, folder: str) -> Counter[str]:
    done: Counter[str] = Counter()
    with running(BLKHEAT, "record", device, "--out", "soak", "--retain", "30d", "--max-size", "10G"):
        end = time.monotonic() + 60 * MINUTES
        while time.monotonic() < end:
            for name, script in JOBS.items():
                shell(script, folder)
                done[name] += 1
    return done


def healthy() -> None:
    shutil.rmtree("soak", ignore_errors=True)
    with loop_device(4 << 30, ".") as device, tempfile.TemporaryDirectory() as folder:
        output("losetup", "--direct-io=on", device)
        output("mkfs.ext4", "-q", device)
        output("mount", device, folder)
        try:
            shell(PREPARATION, folder)
            print(f"  {dict(work(device, folder))}")
        finally:
            output("umount", "--lazy", folder)
    findings = json.loads(output(BLKHEAT, "why", "soak", "--json"))["findings"]
    print(f"  {dict(Counter((found['severity'], found['kind']) for found in findings))}")
    for found in findings:
        if found["severity"] != "note":
            print(f"    {found['start']} {found['text']}")
