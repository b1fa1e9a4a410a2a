"""Queries an archive over and over while it is written, until the file `enough` appears."""

import sys
from pathlib import Path

import duckdb

QUERY = f"""
    select count(*), count(distinct (time, device, "offset")), sum(reads)
    from '{sys.argv[1]}/cells/*/*/*.parquet'
"""

totals = [0]
print("watching", flush=True)
while not Path("enough").exists():
    rows, distinct, reads = duckdb.connect().sql(QUERY).fetchall()[0]
    assert rows == distinct, "a row is there twice"
    assert (reads or 0) >= totals[-1], "rows have vanished"
    totals.append(reads or 0)
assert len(set(totals)) > 5, "the archive hardly changed"
print(f"{len(totals)} readings, all sound")
