"""Reading traces and comparing extents, beside DuckDB, blkparse and NumPy."""

import re
import shutil
from functools import partial
from pathlib import Path
from typing import Any

import duckdb
import fastcluster
import numpy as np
from scipy.cluster.hierarchy import fcluster
from scipy.spatial.distance import squareform

from .rig import BLKHEAT, MEASURE, devices, interleaved, output, timed, usage

# A request every 60 ms, most of them on a few gigabytes of a 500 GiB disk.
MSR_ROWS = """
    select 128166386783630075 + i * 600000, 'hm', 0, if(hash(i) % 3 = 0, 'Read', 'Write'),
           (pow(hash(i + 1) % 1000000 / 1e6, 6) * 131072000)::bigint * 4096, 4096 << (hash(i + 2) % 5)::int,
           200 + hash(i + 3) % 90000
    from range({rows}) rows(i)
"""
# What `summary` works out: counts, sizes and times for each minute and each extent, a histogram of the times, and the
# slowest requests. The outer query uses every figure, since DuckDB would not compute one that it drops.
MSR_BINS = """
    select sum(n) filter (is_read) // 3, sum(bytes) // 3, sum(waited), sum(small + medium + large), max(slowest) from (
        select is_read, count(*) as n, sum(size) as bytes, sum(response) as waited, max(response, 5) as slowest,
               count_if(size <= 4096) as small, count_if(size <= 16384) as medium, count_if(size <= 131072) as large
        from (select time // 600000000 as minute, "offset" >> 26 as extent, op = 'Read' as is_read, size, response,
                     floor(16 * log2(response)) as bucket
              from read_csv('{file}', header = false, columns = {{time: bigint, host: varchar, disk: int, op: varchar,
                                                                "offset": bigint, size: bigint, response: bigint}}))
        group by is_read, grouping sets (minute, extent, bucket))
"""
BLKTRACE_RECORD = np.dtype("u4,u4,u8,u8,u4,u4,u4,u4,u4,u2,u2")


def quiet_duckdb() -> duckdb.DuckDBPyConnection:
    return duckdb.connect().execute("set enable_progress_bar = false")


def summary() -> None:
    for rows, file in [(10_000_000, "msr.csv"), (100_000_000, "msr-large.csv")]:
        if not Path(file).exists():
            quiet_duckdb().sql(f"copy ({MSR_ROWS.format(rows=rows)}) to '{file}' (header false)")
    ours = devices("summary", "msr.csv")[0]

    def theirs() -> Any:
        return quiet_duckdb().sql(MSR_BINS.format(file="msr.csv")).fetchall()[0]

    assert theirs()[:2] == (ours["reads"], ours["read_bytes"] + ours["write_bytes"])
    interleaved({"blkheat": timed(partial(devices, "summary", "msr.csv")), "DuckDB": timed(theirs)}, "s")
    print(f"  10 million rows: {usage(BLKHEAT, 'summary', 'msr.csv')}")
    print(f"  100 million rows: {usage(BLKHEAT, 'summary', 'msr-large.csv')}")


def write_blktrace(stem: str, requests: int) -> None:
    """Each request is queued, given a request, inserted and issued on one CPU, and completes on either."""
    random, start = np.random.default_rng(1), np.arange(requests) * 100_000
    sectors, cpus = random.integers(0, 1 << 24, requests) * 8, random.integers(0, 2, (2, requests))
    events = np.zeros((5, requests), BLKTRACE_RECORD)
    for step, (action, category, delay) in enumerate([(1, 4, 0), (4, 4, 1), (12, 4, 2), (7, 6, 3), (8, 7, 450_000)]):
        code = action | (1 | 256 | 1 << category) << 16
        fields = {"f0": 0x65617407, "f2": start + delay, "f3": sectors, "f4": 4096, "f5": code, "f7": 8 << 20}
        for name, values in {**fields, "f8": cpus[step // 4]}.items():
            events[step][name] = values
    for cpu in range(2):
        own = events[events["f8"] == cpu]
        own = own[own["f2"].argsort(kind="stable")]
        own["f1"] = np.arange(len(own)) + 1
        own.tofile(f"{stem}.blktrace.{cpu}")


def blktrace() -> None:
    write_blktrace("small", 400_000)
    write_blktrace("large", 4_000_000)

    def blkparse(*flags: str) -> str:
        return output("blkparse", "-i", "small", *flags)

    total = re.findall(r"Reads Completed: +([\d,]+)", blkparse("-f", ""))[-1]
    assert int(total.replace(",", "")) == devices("summary", "small")[0]["reads"]
    contenders = {
        "blkheat": timed(partial(devices, "summary", "small")),
        "blkparse": timed(partial(blkparse, "-o", "/dev/null")),
        "blkparse, totals only": timed(partial(blkparse, "-f", "")),
    }
    interleaved(contenders, "s")
    print(f"  2 million events: {usage(BLKHEAT, 'summary', 'small')}")
    print(f"  20 million events: {usage(BLKHEAT, 'summary', 'large')}")


def load_vectors(precision: type = np.float64) -> Any:
    query = """select "offset" // length as extent, epoch(time)::bigint // 60 as minute, reads + writes as load
               from 'similar/cells/*/*/*.parquet'"""
    cells = quiet_duckdb().sql(query).fetchnumpy()
    extents, minutes, loads = (np.asarray(cells[name]) for name in ["extent", "minute", "load"])
    vectors: Any = np.zeros((4710, 720), precision)
    vectors[extents, minutes - minutes.min()] = np.log(loads)
    return vectors


def cluster(vectors: Any) -> tuple[Any, Any]:
    distances = vectors @ vectors.T
    norms = distances.diagonal().copy()
    distances *= -2
    distances += norms
    distances += norms[:, None]
    np.sqrt(np.maximum(distances, 0, out=distances), out=distances)
    condensed = squareform(distances, checks=False)
    np.fill_diagonal(distances, np.inf)
    return distances.min(axis=1), fcluster(fastcluster.linkage(condensed, "ward", preserve_input=False), 50, "maxclust")


def similar() -> None:
    for folder, days in [("similar", "720:4710"), ("similar-long", "7200:4710")]:
        shutil.rmtree(folder, ignore_errors=True)
        output(MEASURE, "record", folder, "4710", days)
    vectors, ours = load_vectors(), devices("similar", "similar")[0]
    nearest, labels = cluster(vectors)
    assert np.allclose([member["distance"] for member in ours["extents"]], nearest, rtol=0, atol=0.001)
    assert ours["cluster_sizes"] == sorted(np.bincount(labels)[1:], reverse=True)
    contenders = {
        "blkheat, from the archive": timed(partial(devices, "similar", "similar")),
        "NumPy, from the archive": timed(lambda: cluster(load_vectors())),
        "the same in single precision": timed(lambda: cluster(load_vectors(np.float32))),
        "NumPy, from memory": timed(partial(cluster, vectors)),
    }
    interleaved(contenders, "s")
    contenders = {
        "blkheat, from memory": lambda: float(output(MEASURE, "similar", "4710", "720")),
        "NumPy, from memory": timed(partial(cluster, vectors)),
    }
    interleaved(contenders, "s")
    print(f"  720 epochs: {usage(BLKHEAT, 'similar', 'similar')}")
    print(f"  7,200 epochs: {usage(BLKHEAT, 'similar', 'similar-long')}")


def rolling() -> None:
    print(output(MEASURE, "rolling"), end="")
