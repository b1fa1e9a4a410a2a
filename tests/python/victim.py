"""Does one thing again and again, and prints twice a second how long that took on average.

Usage: victim.py WORK TARGET THREADS PAUSE. The lines look like those of SQLite's timer.
It makes no more pauses once there is a file called `hurry`.
"""

import fcntl
import mmap
import os
import random
import socket
import sys
import threading
import time

PAGE = 4096


def read(path):
    """Reads a random page, past the page cache."""
    file = os.open(path, os.O_RDONLY | os.O_DIRECT)
    pages = os.lseek(file, 0, os.SEEK_END) // PAGE
    buffer = mmap.mmap(-1, PAGE)
    return lambda: os.preadv(file, [buffer], random.randrange(pages) * PAGE)


def commit(path):
    """Appends a page and syncs it. The write is direct, so no dirty limit pauses it."""
    file = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND | os.O_DIRECT)
    buffer = mmap.mmap(-1, PAGE)

    def once():
        os.write(file, buffer)
        os.fsync(file)

    return once


def sync(path):
    """Syncs a page that has been appended, which is not timed."""
    file = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND)

    def once():
        os.fsync(file)

    once.before = lambda: os.write(file, bytes(PAGE))
    return once


def write(path):
    """Appends 64 KiB to the page cache, as a log does."""
    file = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND)
    return lambda: os.write(file, bytes(16 * PAGE))


def lock(path):
    file = os.open(path, os.O_RDONLY | os.O_CREAT)

    def once():
        fcntl.flock(file, fcntl.LOCK_EX)
        fcntl.flock(file, fcntl.LOCK_UN)

    return once


def reopen(path):
    return lambda: os.close(os.open(path, os.O_RDONLY))


def asking(port, request, is_whole):
    server = socket.create_connection(("127.0.0.1", int(port)))

    def once():
        server.sendall(request)
        answer = b""
        while not is_whole(answer):
            answer += server.recv(PAGE) or sys.exit("the server has gone")

    return once


def redis(port):
    return asking(port, b"SET key value\r\n", lambda answer: answer.endswith(b"+OK\r\n"))


def etcd(port):
    body = b'{"key":"YQ==","value":"Yg=="}'
    head = b"POST /v3/kv/put HTTP/1.1\r\nHost: etcd\r\nContent-Length: %d\r\n\r\n" % len(body)
    return asking(port, head + body, lambda answer: b"}}" in answer)


WORKS = {work.__name__: work for work in [read, commit, sync, write, lock, reopen, redis, etcd]}
work, target, threads, pause = sys.argv[1:]
times = []


def work_forever():
    once = WORKS[work](target)
    before = getattr(once, "before", lambda: None)
    while True:
        before()
        began = time.monotonic()
        once()
        times.append(time.monotonic() - began)
        if float(pause) and not os.path.exists("hurry"):
            time.sleep(float(pause))


for _ in range(int(threads)):
    threading.Thread(target=work_forever, daemon=True).start()
while True:
    time.sleep(0.5)
    latest, times = times, []
    if latest:
        print("Run Time: real", sum(latest) / len(latest), flush=True)
