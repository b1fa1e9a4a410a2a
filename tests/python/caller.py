"""Waits for a file again and again, in the call that its first argument names."""

import ctypes
import mmap
import os
import sys
import threading

SIZE = 8 << 20
START_WRITEBACK, WRITE_AND_WAIT = 2, 7
call, path = sys.argv[1:]
libc = ctypes.CDLL(None)


def write_out(file, flags):
    libc.sync_file_range(file, ctypes.c_int64(0), ctypes.c_int64(0), flags)


def written():
    file = os.open(path, os.O_RDWR | os.O_CREAT)
    os.pwrite(file, bytes(SIZE), 0)
    return file


def on_the_disk():
    file = written()
    os.fsync(file)
    return file


def sendfile():
    file, sink = on_the_disk(), os.open(os.devnull, os.O_WRONLY)
    while True:
        os.posix_fadvise(file, 0, 0, os.POSIX_FADV_DONTNEED)
        os.sendfile(sink, file, 0, SIZE)
        yield


def partial_write():
    file = on_the_disk()
    while True:
        os.fsync(file)
        os.posix_fadvise(file, 0, 0, os.POSIX_FADV_DONTNEED)
        yield
        for offset in range(100, SIZE, 4096):
            os.pwrite(file, b"x", offset)


def sync_file_range():
    while True:
        file = written()
        write_out(file, WRITE_AND_WAIT)
        os.close(file)
        yield


def msync():
    mapped = mmap.mmap(on_the_disk(), SIZE)
    while True:
        mapped[:] = bytes(SIZE)
        mapped.flush()
        yield


def truncate():
    while True:
        file = written()
        write_out(file, START_WRITEBACK)
        os.ftruncate(file, 0)
        os.close(file)
        yield


def unlink():
    while True:
        file = written()
        write_out(file, START_WRITEBACK)
        os.close(file)
        os.unlink(path)
        yield


def threads():
    while True:
        thread = threading.Thread(target=sum, args=[range(1_000_000)])
        thread.start()
        thread.join()
        yield


for number, _ in enumerate(globals()[call]()):
    if number == 0:
        print("ready", flush=True)
