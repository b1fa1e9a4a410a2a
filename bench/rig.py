"""Running things, and comparing them."""

import json
import os
import socket
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

Figure = TypeVar("Figure")

ROOT = Path(__file__).resolve().parent.parent
BLKHEAT = os.environ.get("BLKHEAT_PROGRAM", str(ROOT / "target/release/blkheat"))
MEASURE = str(ROOT / "target/release/examples/measure")
ROUNDS = 5
USAGE_ROUNDS = 3
# Ten times the 8,192 extents that a loop device has by default.
FINER = ["--extent", "400K"]
SERVICE = ["--retain", "30d", "--max-size", "10G"]


def recorder(folder: str, *words: str) -> list[str]:
    """With the service's settings, and with metrics on a free port."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    return [BLKHEAT, "record", "--out", folder, *SERVICE, "--metrics", str(port), *words]


def output(*words: str) -> str:
    return subprocess.check_output(words, text=True)


def devices(*words: str) -> Any:
    return json.loads(output(BLKHEAT, *words, "--json"))["devices"]


def digits(value: float) -> str:
    return f"{value:,.0f}" if value >= 1000 else f"{value:.3g}"


def spread(values: Sequence[float]) -> str:
    return f"{digits(statistics.median(values))} ({digits(min(values))} to {digits(max(values))})"


def print_ratios(results: Mapping[str, Sequence[float]], unit: str) -> None:
    """Ratios are to the first contender, within a round."""
    base = next(iter(results.values()))
    for name, values in results.items():
        ratios = [value / first for value, first in zip(values, base, strict=True)]
        print(f"  {name:<34} {spread(values):<26} {unit}   ratio {spread(ratios)}", flush=True)


def in_turns(contenders: Mapping[str, Callable[[], Figure]], rounds: int = ROUNDS) -> dict[str, list[Figure]]:
    """Each round runs all contenders in turn."""
    results: dict[str, list[Figure]] = {name: [] for name in contenders}
    for _ in range(rounds):
        for name, measure in contenders.items():
            results[name].append(measure())
    return results


def interleaved(contenders: Mapping[str, Callable[[], float]], unit: str, rounds: int = ROUNDS) -> None:
    print_ratios(in_turns(contenders, rounds), unit)


def timed(work: Callable[[], object]) -> Callable[[], float]:
    def measure() -> float:
        started = time.perf_counter()
        work()
        return time.perf_counter() - started

    return measure


def seconds_and_peak(*words: str) -> tuple[float, float]:
    started = time.perf_counter()
    with subprocess.Popen(words, stdout=subprocess.DEVNULL) as process:
        peak = 0.0
        while process.poll() is None:
            peak = max(peak, mebibytes(process.pid, "VmHWM"))
            time.sleep(0.005)
    assert process.returncode == 0, words
    return time.perf_counter() - started, peak


def usage(*words: str) -> str:
    """The median time and the peak memory of a command."""
    # The first run only fills the page cache. Otherwise one input might come from memory and another from the disk.
    seconds_and_peak(*words)
    times, peaks = zip(*(seconds_and_peak(*words) for _ in range(USAGE_ROUNDS)), strict=True)
    return f"{spread(times)} s and {max(peaks):.0f} MiB"


def mebibytes(pid: int, field: str = "VmRSS") -> float:
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return sum(int(line.split()[1]) for line in lines if line.startswith(field)) / 1024


def cpu_seconds(pid: int) -> float:
    return sum(int((task / "schedstat").read_text().split()[0]) for task in Path(f"/proc/{pid}/task").iterdir()) / 1e9


@contextmanager
def running(*words: str) -> Iterator[subprocess.Popen[bytes]]:
    with subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.terminate()


@contextmanager
def loop_device(size: int = 32 << 30, folder: str = "/dev/shm") -> Iterator[str]:
    """Holes, by default in memory. The default size has 8,192 default extents."""
    with tempfile.NamedTemporaryFile(dir=folder) as file:
        os.truncate(file.name, size)
        device = output("losetup", "--find", "--show", file.name).strip()
        try:
            yield device
        finally:
            output("losetup", "--detach", device)


def fio(device: str, *options: str) -> list[str]:
    """Random reads of 4 KiB, until it is stopped."""
    fixed = "--name=load --rw=randread --direct=1 --ioengine=io_uring --iodepth=32 --norandommap --time_based"
    return ["fio", *fixed.split(), "--runtime=1h", f"--filename={device}", *options]


def published_traces() -> Path | None:
    folder = Path(os.environ.get("BLKHEAT_TRACES", ROOT.parent / "shared/traces"))
    if folder.is_dir():
        return folder
    print(f"  SKIPPED: no published traces at {folder}; set BLKHEAT_TRACES")
    return None
