"""The curve of `blkheat cache` beside libCacheSim's exact LRU: its error, and its speed."""

import csv
import gzip
import shutil
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import mean

import libcachesim
import numpy as np

from .rig import BLKHEAT, ROUNDS, devices, published_traces, spread

BLOCK = 4096
SIZES = 16
# libCacheSim's own binary format, which it reads fastest.
RECORD = np.dtype([("time", "<u4"), ("block", "<u8"), ("size", "<u4"), ("next", "<i8")])

Requests = Iterator[tuple[int, int]]


def msr(path: Path) -> Requests:
    with path.open() as file:
        for row in csv.reader(file):
            yield int(row[4]), int(row[5])


def cloudphysics(path: Path) -> Requests:
    with gzip.open(path, "rt") as file:
        for row in csv.DictReader(file):
            yield 512 * int(row["lbn"]), int(row["size"])


def blkparse(path: Path) -> Requests:
    with gzip.open(path, "rt") as file:
        for words in map(str.split, file):
            if len(words) > 9 and words[5] == "C" and words[8] == "+" and set(words[6]) & {"R", "W"}:
                yield 512 * int(words[7]), 512 * int(words[9])


TRACES = {
    "msr-rsrch_1.csv": msr,
    "msr-hm_0-start.csv": msr,
    "cloudphysics-vm.csv.gz": cloudphysics,
    "ext4.blkparse.txt.gz": blkparse,
}


def write_touches(requests: Requests, path: Path) -> int:
    """Writes a record for each block that a request overlaps, and returns the number of distinct blocks."""
    runs = [np.arange(offset // BLOCK, (offset + size - 1) // BLOCK + 1) for offset, size in requests if size]
    records = np.zeros(sum(map(len, runs)), RECORD)
    records["block"] = np.concatenate(runs)
    records["size"] = 1
    records.tofile(path)
    return len(np.unique(records["block"]))


def exact_hit_shares(path: Path, rooms: list[int]) -> list[float]:
    reader = libcachesim.TraceReader(str(path), libcachesim.TraceType.ORACLE_GENERAL_TRACE)
    shares = []
    for room in rooms:
        reader.reset()
        shares.append(1 - libcachesim.LRU(room, hashpower=20).process_trace(reader)[0])
    return shares


def compare() -> None:
    folder = published_traces()
    if folder is None:
        return
    touches = Path("touches.bin")
    for name, read in TRACES.items():
        distinct = write_touches(read(folder / name), touches)
        rooms = [distinct * step // SIZES for step in range(1, SIZES + 1)]
        sizes = "--sizes=" + ",".join(str(room * BLOCK) for room in rooms)
        speeds = []
        for _ in range(ROUNDS):
            started = time.perf_counter()
            exact = exact_hit_shares(touches, rooms)
            peer_ended = time.perf_counter()
            direct = devices("cache", str(folder / name), sizes)[0]
            speeds.append((peer_ended - started) / (time.perf_counter() - peer_ended))
        shutil.rmtree("cache", ignore_errors=True)
        subprocess.run([BLKHEAT, "import", str(folder / name), "--out", "cache"], check=True, capture_output=True)
        assert devices("cache", "cache", sizes)[0]["curve"] == direct["curve"], "the archive gives another curve"
        errors = [abs(point["hit_share"] - share) for point, share in zip(direct["curve"], exact, strict=True)]
        working_set = direct["working_set_bytes"] / BLOCK / distinct - 1
        print(
            f"  {name:<24} error {mean(errors):.4f} on average and {max(errors):.4f} at most, "
            f"working set {working_set:+.1%}, {spread(speeds)} times libCacheSim's speed",
            flush=True,
        )
