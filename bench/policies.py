"""The adaptive policy beside the simple ones, on published traces."""

import os
from pathlib import Path

from .rig import ROOT, devices

TRACES = [
    "msr-rsrch_1.csv --extent 64M",
    "msr-rsrch_1.csv",
    "cloudphysics-vm.csv.gz --extent 64M",
    "cloudphysics-vm.csv.gz",
    "msr-hm_0-start.csv --extent 64M",
    "ext4.blkparse.txt.gz --extent 64M --epoch 5s",
    "hadoop-blktrace --extent 64M --epoch 10s",
]
HALF_LIVES = ["1m", "10m", "60m", "720m"]


def compare() -> None:
    folder = Path(os.environ.get("BLKHEAT_TRACES", ROOT.parent / "shared/traces"))
    if not folder.is_dir():
        print(f"  SKIPPED: no published traces at {folder}; set BLKHEAT_TRACES")
        return
    print(f"  {'':<46} room  daily  spike {' '.join(f'{name:>6}' for name in HALF_LIVES)} adaptive   lead  moved")
    for trace in TRACES:
        file, *flags = trace.split()
        capacity = devices("summary", str(folder / file), *flags)[0]["capacity_bytes"]
        for percent in [1, 5]:
            words = ["backtest", str(folder / file), *flags, f"--fast-capacity={capacity * percent // 100}"]
            runs = [devices(*words, "--half-life", half_life)[0]["policies"] for half_life in HALF_LIVES]
            daily, spike, _, adaptive = (100 * policy["fast_share"] for policy in runs[0][:4])
            decays = [100 * run[2]["fast_share"] for run in runs]
            best = runs[decays.index(max(decays))]
            moved = best[3]["moved_bytes"] / max(best[2]["moved_bytes"], 1)
            scores = " ".join(f"{score:6.1f}" for score in [daily, spike, *decays])
            print(f"  {trace:<46} {percent:3}% {scores} {adaptive:8.1f} {adaptive - max(decays):+6.1f}  {moved:.2f}x")
