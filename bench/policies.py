"""The adaptive policy and autopilot, with its own defaults, beside the best half-life of plain decay."""

import shutil
import subprocess
from statistics import mean

from .rig import BLKHEAT, devices, published_traces

# The constants were chosen on these and on generated loads. The other traces are too short for autopilot to decide.
TRACES = [
    "msr-rsrch_1.csv --extent 64M",
    "msr-rsrch_1.csv --extent 1G",
    "hp-week.csv.gz --device 0 --extent 4M",
    "hp-week.csv.gz --device 0 --extent 16M",
    "cloudphysics-vm.csv.gz --extent 64M",
    "cloudphysics-vm.csv.gz --extent 1G",
    "linux-webserver-2.load.gz --extent 128M",
    "linux-webserver-2.load.gz --extent 1G",
]
HELD_OUT = [
    "msr-hm_0-start.csv --extent 64M --epoch 10s",
    "ext4.blkparse.txt.gz --extent 64M --epoch 5s",
    "hadoop-blktrace --extent 64M --epoch 10s",
    "websearch.trace.gz --columns time:ns,device,offset:sectors,size:sectors,op:1=read --device 0 --epoch 1s",
    "demo --device data",
]
HALF_LIVES = ["1m", "10m", "60m", "720m"]


def beside_decay(words: list[str], policies: list[str]) -> list[float]:
    """The best half-life's share in percent, and each policy's lead in points."""
    runs = [devices(*words, "--half-life", half_life)[0]["policies"] for half_life in HALF_LIVES]
    shares = [{score["name"]: 100 * score["fast_share"] for score in run} for run in runs]
    best = max(run["decay"] for run in shares)
    return [best, *(shares[0][policy] - best for policy in policies)]


def leads_on(source: list[str], label: str) -> list[list[float]]:
    """For each room, the lead of `adaptive` without limits and within them, and that of `autopilot`."""
    summary = devices("summary", *source)[0]
    extents = summary["capacity_bytes"] // summary["extent_bytes"]
    leads = []
    for room in sorted({4, max(extents // 100, 4), max(extents // 20, 4)}):
        words = ["backtest", *source, f"--fast-capacity={room * summary['extent_bytes']}"]
        free, adaptive = beside_decay(words, ["adaptive"])
        limited, within, autopilot = beside_decay([*words, "--limited"], ["adaptive", "autopilot"])
        print(
            f"  {label[:40]:<40} {room:4} {free:8.1f} {adaptive:+8.1f} {limited:8.1f} {within:+8.1f} {autopilot:+9.1f}"
        )
        leads.append([adaptive, within, autopilot])
    return leads


def compare() -> None:
    folder = published_traces()
    if folder is None:
        return
    shutil.rmtree("demo", ignore_errors=True)
    subprocess.run([BLKHEAT, "demo", "--out", "demo", "--duration", "0s"], check=True, capture_output=True)
    print(f"  {'':<40} room    decay adaptive  limited adaptive autopilot")
    for traces in [TRACES, HELD_OUT]:
        leads = []
        for trace in traces:
            file, *flags = trace.split()
            leads += leads_on([file if file == "demo" else str(folder / file), *flags], trace)
        columns = list(zip(*leads, strict=True))
        print("  mean lead: {:+.2f} {:+.2f} {:+.2f}".format(*map(mean, columns)))
        print("  least lead: {:+.1f} {:+.1f} {:+.1f}".format(*map(min, columns)), flush=True)
