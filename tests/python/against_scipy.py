"""Holds `similar`, `stability` and `spikes` against SciPy, on the demo's archive."""

import json
import subprocess
import sys

import duckdb
import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist, squareform

ARCHIVE = sys.argv[1]


def blkheat(command, *flags):
    words = ["blkheat", command, ARCHIVE, "--device", "data", "--extent", "4G", "--json", *flags]
    return json.loads(subprocess.check_output(words))["devices"][0]


def groups(labels):
    return {frozenset(np.flatnonzero(labels == label)) for label in set(labels)}


def ward(vectors):
    return fcluster(linkage(pdist(vectors), "ward"), 12, "maxclust")


def nearest(vectors):
    distances = squareform(pdist(vectors))
    np.fill_diagonal(distances, np.inf)
    return distances.argmin(axis=1), distances.min(axis=1)


cells = duckdb.sql(f"""
    select "offset" >> 32 as extent, epoch(time)::bigint // 60 as minute, sum(reads + writes)::bigint as load
    from '{ARCHIVE}/cells/*/*/*.parquet' where device = 'data' group by all
""").fetchnumpy()
loads = coo_matrix((cells["load"], (cells["extent"], cells["minute"] - cells["minute"].min()))).toarray()
logs = np.log(np.maximum(loads, 1))

for transform, values in [("log", logs), ("sqrt", np.sqrt(loads)), ("none", loads.astype(float))]:
    active = np.flatnonzero(values.any(axis=1))
    found = blkheat("similar", "--transform", transform, "--clusters", "12")["extents"]
    closest, distances = nearest(values[active])
    assert [member["offset"] >> 32 for member in found] == list(active)
    assert [member["nearest_offset"] >> 32 for member in found] == list(active[closest])
    assert np.allclose([member["distance"] for member in found], distances, rtol=0, atol=0.001)
    assert groups(np.array([member["cluster"] for member in found])) == groups(ward(values[active]))

first, second = logs[:, :1440], logs[:, 1440:2880]
active, later = np.flatnonzero(first.any(axis=1)), np.flatnonzero(second.any(axis=1))
closest, distances = nearest(first[active])
now = np.linalg.norm(second[active] - second[active[closest]], axis=1)
before = [{active[member] for member in group} for group in groups(ward(first[active]))]
after = [{later[member] for member in group} for group in groups(ward(second[later]))]
kept = sum(max(len(old & new) for new in after) for old in before) / len(active)
period = blkheat("stability", "--clusters", "12")["periods"][1]
assert np.isclose(period["dist_rate_mean"], (distances[now > 0] / now[now > 0]).mean())
assert np.isclose(period["intersect_rate"], kept)

hot = np.argwhere(loads >= 600)
links = KDTree(hot / [2.5, 5.5]).query_pairs(1, p=np.inf, output_type="ndarray")
_, areas = connected_components(coo_matrix((np.ones(len(links)), links.T), (len(hot), len(hot))))
found = blkheat("spikes", "--threshold", "600")["areas"]
assert sorted(area["hot_cells"] for area in found) == sorted(np.bincount(areas))
print("all equal")
