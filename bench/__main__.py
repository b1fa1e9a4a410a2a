"""Takes a scratch folder and the names of the benchmarks to run."""

import importlib
import os
import platform
import sys

# A module is imported only when it is needed, since the peers of some cannot be loaded in a guest.
BENCHMARKS = {
    "probe": "probe.cost",
    "together": "probe.together",
    "fio": "felt.by_fio",
    "pgbench": "felt.by_pgbench",
    "waits": "waits.cost",
    "soak": "soak.healthy",
    "files": "files.cost",
    "volume": "stacked.volume",
    "crowd": "stacked.crowd",
    "million": "files.million",
    "record": "footprint.record",
    "devices": "footprint.many_devices",
    "screen": "footprint.screen",
    "month": "footprint.month",
    "summary": "offline.summary",
    "blktrace": "offline.blktrace",
    "similar": "offline.similar",
    "history": "history.questions",
    "growth": "history.growth",
    "rolling": "offline.rolling",
    "zoom": "footprint.zoom",
    "cache": "cache.compare",
    "policies": "policies.compare",
}

sys.path = [os.path.abspath(folder) for folder in sys.path]
os.chdir(sys.argv[1])
print(f"Linux {platform.release()}, {os.cpu_count()} CPUs. Figures are medians, with the range of all rounds.")
for name in sys.argv[2:]:
    print(f"\n== {name}", flush=True)
    module, function = BENCHMARKS[name].split(".")
    getattr(importlib.import_module(f"bench.{module}"), function)()
