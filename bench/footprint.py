"""CPU, memory and response time of the recorder and the screen."""

import fcntl
import mmap
import os
import pty
import random
import select
import shutil
import struct
import subprocess
import termios
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pyte

from .history import record_month
from .rig import (
    BLKHEAT,
    FINER,
    MEASURE,
    ROUNDS,
    cpu_seconds,
    fio,
    loop_device,
    mebibytes,
    output,
    recorder,
    running,
    spread,
)

# One word of the line under the map. Colour codes come between words.
READOUT = "device's"
BUSY = "--rate_iops=50000"


class Screen:
    """blkheat in a terminal of 250 by 70."""

    def __init__(self, terminal: int, pid: int) -> None:
        self.terminal, self.pid = terminal, pid
        self.unpainted = bytearray()
        self.picture = pyte.Screen(250, 70)
        self.painter = pyte.ByteStream(self.picture)

    def read(self) -> bytes:
        more = os.read(self.terminal, 1 << 16)
        self.unpainted += more
        return more

    def until_loaded(self) -> tuple[float, float, str]:
        """The seconds until no column of the map is missing and until all are exact, and a column's width."""
        started = time.perf_counter()
        arrivals: list[tuple[float, bytes]] = []
        self.painter.feed(bytes(self.unpainted))
        changed = started
        while time.perf_counter() < min(changed + 3, started + 60):
            if select.select([self.terminal], [], [], 0.2)[0]:
                data = os.read(self.terminal, 1 << 16)
                # A frame in which nothing has changed only resets the colours.
                if len(data) > 64 or not arrivals:
                    changed = time.perf_counter()
                    arrivals.append((changed - started, data))
        self.unpainted = bytearray()
        # Painting is slow, so it is done afterwards. Columns that are not there yet are dotted.
        states = []
        for seconds, data in arrivals:
            self.painter.feed(data)
            dots = sum(cell.data == "·" for cell in self.picture.buffer[35].values())
            title = "".join(self.picture.buffer[2][column].data for column in range(250))
            states.append((seconds, dots, title))
        _, final_dots, final_title = states[-1]
        unfinished = [position for position, (_, dots, _) in enumerate(states) if dots > final_dots]
        full = states[max(unfinished, default=-1) + 1][0]
        return full, states[-1][0], final_title.split(" a column")[0].split()[-1]

    def until(self, text: str) -> float:
        started, seen = time.perf_counter(), b""
        while text.encode() not in seen:
            assert time.perf_counter() - started < 20 and select.select([self.terminal], [], [], 20)[0], f"no {text}"
            seen = seen[-100:] + self.read()
        return time.perf_counter() - started

    def drain(self, seconds: float) -> None:
        end = time.perf_counter() + seconds
        while select.select([self.terminal], [], [], max(0, end - time.perf_counter()))[0]:
            self.read()

    def answer(self, key: str, text: str) -> float:
        self.drain(0.23)
        os.write(self.terminal, key.encode())
        return self.until(text)


@contextmanager
def screen_of(*words: str) -> Iterator[Screen]:
    ours, its = pty.openpty()
    fcntl.ioctl(its, termios.TIOCSWINSZ, struct.pack("4H", 70, 250, 0, 0))
    environment = {**os.environ, "TERM": "xterm-256color", "COLORTERM": "truecolor"}
    with subprocess.Popen(["setsid", "--ctty", BLKHEAT, *words], stdin=its, stdout=its, env=environment) as process:
        try:
            yield Screen(ours, process.pid)
        finally:
            process.kill()
            os.close(ours)
            os.close(its)


def footprints(pids: list[int], wait: Callable[[float], None], seconds: int) -> list[str]:
    before = [cpu_seconds(pid) for pid in pids]
    wait(seconds)
    shares = [100 * (cpu_seconds(pid) - start) / seconds for pid, start in zip(pids, before, strict=True)]
    return [
        f"{share:.2f}% of a core, {mebibytes(pid):.0f} MiB, {mebibytes(pid, 'VmHWM'):.0f} MiB at the peak"
        for pid, share in zip(pids, shares, strict=True)
    ]


def record() -> None:
    shutil.rmtree("record", ignore_errors=True)
    with (
        loop_device() as device,
        running(*fio(device, BUSY, "--thread")),
        running(*recorder("record/usual", device)) as usual,
        running(*recorder("record/finer", device, *FINER)) as finer,
    ):
        time.sleep(3)
        print(
            "  8,192 extents: {}\n  ten times as many: {}".format(*footprints([usual.pid, finer.pid], time.sleep, 120))
        )


def screen() -> None:
    with loop_device() as device, running(*fio(device, BUSY, "--thread")):
        for name, flags in [
            ("8,192 extents", []),
            ("ten times as many", FINER),
            ("an epoch each second", ["--epoch=1s"]),
        ]:
            with screen_of(device, *flags) as shown:
                print(f"  {name}: first picture after {shown.until(READOUT):.2f} s")
                shown.answer("c", "")
                print(f"    with every analysis: {footprints([shown.pid], shown.drain, 60)[0]}")
                keys = [shown.answer(key, text) for key, text in [("3", "p99.9"), ("2", READOUT)] * 10]
                print(f"    a key is answered in {spread([1000 * seconds for seconds in keys])} ms", flush=True)


def first_picture(archive: str) -> str:
    seconds = []
    for _ in range(ROUNDS):
        with screen_of("view", archive) as shown:
            seconds.append(shown.until(READOUT))
    return spread(seconds)


def month() -> None:
    shutil.rmtree("month", ignore_errors=True)
    print(record_month(), end="")
    busy_day = sorted(Path("month/cells/host=measured").iterdir())[-1].name
    size = sum(file.stat().st_size for file in Path("month").glob(f"cells/*/{busy_day}/*"))
    print(f"  the busy day's cells take {size / 2**20:.0f} MiB, {size / 8192 / 1440:.1f} bytes a cell")
    print(f"  view shows its first picture after {first_picture('month')} s")
    shutil.rmtree("months", ignore_errors=True)
    print(output(MEASURE, "record", "months", "8192", "430560:400", "1440:8192").splitlines()[-1])
    print(f"  and of 300 days after {first_picture('months')} s")


def zoom() -> None:
    """How long each step out takes on a month, until every column shows something and until all are exact."""
    if not Path("month").is_dir():
        record_month()
    with screen_of("view", "month") as shown:
        shown.until(READOUT)
        shown.until_loaded()
        for _ in range(7):
            os.write(shown.terminal, b"t")
            full, exact, width = shown.until_loaded()
            print(f"  {width} a column: a full picture after {full:.2f} s, exact after {exact:.1f} s", flush=True)


def read_all_over(nodes: list[str], seconds: int) -> None:
    """About 5,000 reads a second. fio takes no list of so many devices."""
    block = mmap.mmap(-1, 4096)
    descriptors = [os.open(node, os.O_RDONLY | os.O_DIRECT) for node in nodes]
    end = time.perf_counter() + seconds
    while (started := time.perf_counter()) < end:
        for descriptor in descriptors:
            os.preadv(descriptor, [block], random.randrange(1 << 28) * 4096)
        time.sleep(max(0, started + 0.1 - time.perf_counter()))
    for descriptor in descriptors:
        os.close(descriptor)


def many_devices() -> None:
    """500 loop devices of 1 TiB, first idle and then each with requests all over it."""
    with ExitStack() as stack:
        nodes = [stack.enter_context(loop_device(1 << 40)) for _ in range(500)]
        shutil.rmtree("many", ignore_errors=True)
        started = time.perf_counter()
        process = stack.enter_context(subprocess.Popen(recorder("many"), stderr=subprocess.PIPE))
        stack.callback(process.terminate)
        assert process.stderr is not None and any(line.startswith(b"tracing") for line in process.stderr)
        print(f"  attached after {time.perf_counter() - started:.2f} s")
        print(f"  idle, at first: {footprints([process.pid], time.sleep, 15)[0]}")
        print(f"  idle, later: {footprints([process.pid], time.sleep, 120)[0]}")
        print(f"  busy: {footprints([process.pid], lambda seconds: read_all_over(nodes, int(seconds)), 130)[0]}")
