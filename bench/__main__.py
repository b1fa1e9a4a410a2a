"""Takes a scratch folder and the names of the benchmarks to run."""

import os
import platform
import sys

from . import cache, files, footprint, history, offline, policies, probe, stacked

BENCHMARKS = {
    "probe": probe.cost,
    "together": probe.together,
    "files": files.cost,
    "volume": stacked.volume,
    "crowd": stacked.crowd,
    "million": files.million,
    "record": footprint.record,
    "devices": footprint.many_devices,
    "screen": footprint.screen,
    "month": footprint.month,
    "summary": offline.summary,
    "blktrace": offline.blktrace,
    "similar": offline.similar,
    "history": history.questions,
    "growth": history.growth,
    "rolling": offline.rolling,
    "zoom": footprint.zoom,
    "cache": cache.compare,
    "policies": policies.compare,
}

os.chdir(sys.argv[1])
print(f"Linux {platform.release()}, {os.cpu_count()} CPUs. Figures are medians, with the range of all rounds.")
for name in sys.argv[2:]:
    print(f"\n== {name}", flush=True)
    BENCHMARKS[name]()
