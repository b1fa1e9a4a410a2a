"""Prints DuckDB's answer to the query in a file, as JSON rows."""

import json
import sys
from pathlib import Path

import duckdb

print(json.dumps(duckdb.sql(Path(sys.argv[1]).read_text()).fetchall(), default=str))
