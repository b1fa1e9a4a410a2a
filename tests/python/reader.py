"""Reads random pages of a file past the page cache, and prints the mean seconds of a read twice a second."""

import mmap
import os
import random
import sys
import threading
import time

PAGE = 4096
file = os.open(sys.argv[1], os.O_RDONLY | os.O_DIRECT)
pages = os.lseek(file, 0, os.SEEK_END) // PAGE
threads, pause = int(sys.argv[2]), float(sys.argv[3])
times = []


def read_forever():
    buffer = mmap.mmap(-1, PAGE)
    while True:
        began = time.monotonic()
        os.preadv(file, [buffer], random.randrange(pages) * PAGE)
        times.append(time.monotonic() - began)
        if pause:
            time.sleep(pause)


for _ in range(threads):
    threading.Thread(target=read_forever, daemon=True).start()
while True:
    time.sleep(0.5)
    latest, times = times, []
    if latest:
        print("Run Time: real", sum(latest) / len(latest), flush=True)
