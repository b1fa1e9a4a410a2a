"""Ranks a fleet's volumes by what a fast tier would gain, and by skew.

Spark SQL adds up the load. The methods themselves run in blkheat, once for each host, on the
executors. So each executor needs the binary, and the archive at the same path as the driver.
"""

import argparse
import json
import subprocess
from functools import partial
from pathlib import Path

from pyspark.sql import SparkSession

# Host, device, skew, the fast tier's size, the share that it would serve, and the bytes moved for that.
Finding = tuple[str, str, float, int, float, int]
FINDINGS = "host string, device string, skew double, fast_capacity long, fast_share double, moved_bytes long"

LOADS = """
    SELECT host, device, sum(reads + writes) AS requests, sum(observed_us) / 1e6 AS seconds
    FROM epochs GROUP BY host, device
"""
RANKING = """
    SELECT host, device, requests, skew, rank() OVER (ORDER BY skew DESC) AS skew_rank,
           fast_capacity, fast_share, moved_bytes, try_divide(fast_share * requests, seconds) AS gain_iops
    FROM loads JOIN findings USING (host, device)
    ORDER BY gain_iops DESC, host, device
"""


def study(blkheat: str, archive: str, tier: list[str], host: str) -> list[Finding]:
    summaries, backtests = (
        json.loads(subprocess.check_output([blkheat, *command, archive, f"--host={host}", "--json"]))["devices"]
        for command in (["summary"], ["backtest", *tier])
    )
    skews = {(device["device"], device["identity"]): device["skew"] for device in summaries}
    findings = []
    for device in backtests:
        score = next(policy for policy in device["policies"] if policy["name"] == "adaptive")
        skew = skews[device["device"], device["identity"]]
        findings.append(
            (host, device["device"], skew, device["fast_capacity"], score["fast_share"], score["moved_bytes"])
        )
    return findings


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("archive", help="the folder that holds all hosts' archives")
    parser.add_argument("--blkheat", default="blkheat", help="the binary, on the executors")
    parser.add_argument("--fast-capacity", help="for each volume (default: 5%% of it)")
    parser.add_argument("--json", type=Path, help="also write the whole ranking here")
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
    findings = spark.sparkContext.parallelize(hosts, len(hosts)).flatMap(
        partial(study, arguments.blkheat, archive, tier)
    )
    spark.createDataFrame(findings, FINDINGS).createOrReplaceTempView("findings")

    ranking = spark.sql(RANKING).cache()
    ranking.show(50, truncate=False)
    if arguments.json:
        arguments.json.write_text(json.dumps([row.asDict() for row in ranking.collect()], indent=2))


if __name__ == "__main__":
    main()
