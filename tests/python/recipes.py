"""Runs each SQL and Python block of the pages in a folder, as written. Each must find something."""

import re
import sys
from pathlib import Path

import duckdb

pages = "".join(page.read_text() for page in Path(sys.argv[1]).glob("*.md"))
blocks = re.findall(r"```(sql|python)\n(.*?)```", pages, re.DOTALL)
assert {language for language, _ in blocks} == {"sql", "python"}
for language, code in blocks:
    if language == "sql":
        assert duckdb.sql(code).count("*").fetchall()[0][0] > 0, code
    else:
        names = {}
        exec(code, names)
        assert len(names["result"]) > 0, code
print("all ran")
