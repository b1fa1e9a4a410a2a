"""The adaptive policy and autopilot beside the best half-life of plain decay."""

import shutil
import subprocess
from statistics import mean

from .rig import BLKHEAT, devices, published_traces

# The constants were chosen on the first four, the demo and generated loads.
TRACES = [
    "msr-rsrch_1.csv --extent 64M",
    "msr-rsrch_1.csv",
    "cloudphysics-vm.csv.gz --extent 64M",
    "cloudphysics-vm.csv.gz",
    "msr-hm_0-start.csv --extent 64M",
    "ext4.blkparse.txt.gz --extent 64M --epoch 5s --every 30s",
    "hadoop-blktrace --extent 64M --epoch 10s --every 30s",
    "websearch.trace.gz --columns time:ns,device,offset:sectors,size:sectors,op:1=read "
    "--device 0 --epoch 1s --every 5s",
    "demo --device data",
]
HALF_LIVES = ["1m", "10m", "60m", "720m"]


def beside_decay(words: list[str], policy: str) -> tuple[float, float, float]:
    """The best half-life's share in percent, the policy's lead in points, and its bytes as a multiple."""
    runs = [devices(*words, "--half-life", half_life)[0]["policies"] for half_life in HALF_LIVES]
    scores = [{score["name"]: score for score in run} for run in runs]
    best = max((run["decay"] for run in scores), key=lambda decay: (decay["fast_share"], -decay["moved_bytes"]))
    own = scores[0][policy]
    lead = 100 * (own["fast_share"] - best["fast_share"])
    return 100 * best["fast_share"], lead, own["moved_bytes"] / max(best["moved_bytes"], 1)


def compare() -> None:
    folder = published_traces()
    if folder is None:
        return
    shutil.rmtree("demo", ignore_errors=True)
    subprocess.run([BLKHEAT, "demo", "--out", "demo", "--duration", "0s"], check=True, capture_output=True)
    print(f"  {'':<40} room  {'unlimited: decay, lead, moved':>30}  {'limited: decay, lead, moved':>30}")
    leads = []
    for trace in TRACES:
        file, *flags = trace.split()
        source = [file if file == "demo" else str(folder / file), *flags]
        grid = source[: source.index("--every")] if "--every" in source else source
        capacity = devices("summary", *grid)[0]["capacity_bytes"]
        for percent in [1, 5]:
            words = ["backtest", *source, f"--fast-capacity={capacity * percent // 100}"]
            both = [
                beside_decay(words, "adaptive"),
                beside_decay([*words, "--limited", "--move-overhead=0"], "autopilot"),
            ]
            leads.append([lead for _, lead, _ in both])
            cells = "  ".join(f"{decay:16.1f} {lead:+6.1f} {moved:6.2f}" for decay, lead, moved in both)
            print(f"  {trace[:40]:<40} {percent:3}%  {cells}", flush=True)
    print("  mean lead: {:+.2f} unlimited, {:+.2f} limited".format(*map(mean, zip(*leads, strict=True))))
