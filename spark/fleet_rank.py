"""Ranks a fleet's volumes by what a fast tier would gain and by skew, and its findings by time waited.

Spark SQL adds up the load. The methods themselves run in blkheat, once for each host, on the
executors. So each executor needs the binary, and the archive at the same path as the driver.
"""

import argparse
import json
import subprocess
from functools import partial
from pathlib import Path

from pyspark.sql import DataFrame, SparkSession

# Host, device, skew, the fast tier's size, the share that it would serve, and the bytes moved for that.
Study = tuple[str, str, float, int, float, int]
STUDIES = "host string, device string, skew double, fast_capacity long, fast_share double, moved_bytes long"
# Host, kind, and the seconds that its victims waited.
Trouble = tuple[str, str, float]
TROUBLES = "host string, kind string, waited_seconds double"

BY_KIND = """
    WITH by_host AS (
        SELECT kind, host, count(*) AS findings, sum(waited_seconds) AS waited_seconds
        FROM troubles GROUP BY kind, host
    )
    SELECT kind, sum(findings) AS findings, count(*) AS hosts, sum(waited_seconds) AS waited_seconds,
           max_by(host, waited_seconds) AS worst_host, max(waited_seconds) AS worst_host_waited_seconds
    FROM by_host GROUP BY kind
    ORDER BY waited_seconds DESC, findings DESC, kind
"""
LOADS = """
    SELECT host, device, sum(reads + writes) AS requests, sum(observed_us) / 1e6 AS seconds
    FROM epochs GROUP BY host, device
"""
RANKING = """
    SELECT host, device, requests, skew, rank() OVER (ORDER BY skew DESC) AS skew_rank,
           fast_capacity, fast_share, moved_bytes, try_divide(fast_share * requests, seconds) AS gain_iops
    FROM loads JOIN studies USING (host, device)
    ORDER BY gain_iops DESC, host, device
"""


def study(blkheat: str, archive: str, tier: list[str], host: str) -> list[Study]:
    summaries, backtests = (
        json.loads(subprocess.check_output([blkheat, *command, archive, f"--host={host}", "--json"]))["devices"]
        for command in (["summary"], ["backtest", *tier])
    )
    skews = {(device["device"], device["identity"]): device["skew"] for device in summaries}
    studies = []
    for device in backtests:
        score = next(policy for policy in device["policies"] if policy["name"] == "adaptive")
        skew = skews[device["device"], device["identity"]]
        studies.append(
            (host, device["device"], skew, device["fast_capacity"], score["fast_share"], score["moved_bytes"])
        )
    return studies


def troubles(blkheat: str, archive: str, host: str) -> list[Trouble]:
    """Asks `why` and not the table of findings, so that hosts which have stored none are judged too."""
    answer = json.loads(subprocess.check_output([blkheat, "why", archive, f"--host={host}", "--json"]))
    return [
        (host, finding["kind"], sum(victim["wait_ns"] for victim in finding["victims"]) / 1e9)
        for finding in answer["findings"]
        if finding["severity"] != "note"
    ]


def show(ranking: DataFrame, path: Path | None) -> None:
    ranking.cache().show(50, truncate=False)
    if path:
        path.write_text(json.dumps([row.asDict() for row in ranking.collect()], indent=2))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("archive", help="the folder that holds all hosts' archives")
    parser.add_argument("--blkheat", default="blkheat", help="the binary, on the executors")
    parser.add_argument("--fast-capacity", help="for each volume (default: 5%% of it)")
    parser.add_argument("--json", type=Path, help="also write the whole ranking here")
    parser.add_argument("--findings-json", type=Path, help="also write the ranking of findings here")
    arguments = parser.parse_args()
    archive = str(Path(arguments.archive).resolve())
    tier = [f"--fast-capacity={arguments.fast_capacity}"] if arguments.fast_capacity else []

    spark = SparkSession.builder.appName("blkheat fleet ranking").getOrCreate()
    # Otherwise a host called 007 would become the number 7.
    spark.conf.set("spark.sql.sources.partitionColumnTypeInference.enabled", "false")
    spark.read.parquet(f"{archive}/epochs").createOrReplaceTempView("epochs")
    loads = spark.sql(LOADS).cache()
    loads.createOrReplaceTempView("loads")

    hosts = [row.host for row in loads.select("host").distinct().collect()]
    spread = spark.sparkContext.parallelize(hosts, len(hosts))
    studies = spread.flatMap(partial(study, arguments.blkheat, archive, tier))
    spark.createDataFrame(studies, STUDIES).createOrReplaceTempView("studies")
    show(spark.sql(RANKING), arguments.json)

    found = spread.flatMap(partial(troubles, arguments.blkheat, archive))
    spark.createDataFrame(found, TROUBLES).createOrReplaceTempView("troubles")
    show(spark.sql(BY_KIND), arguments.findings_json)


if __name__ == "__main__":
    main()
