"""Reads every published table of d through Spark, in local mode on loopback."""

import os
import sys

from published import CATALOG, compare
from pyspark.sql import SparkSession  # type: ignore[import-not-found]
from rows import PASSWORD


def main(jar: str) -> None:
    os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
    catalog = "spark.sql.catalog.carpool"
    settings = {
        "spark.master": "local[1]",
        "spark.driver.host": "127.0.0.1",
        "spark.driver.extraClassPath": jar,
        "spark.ui.enabled": "false",
        "spark.sql.defaultCatalog": "carpool",
        catalog: "org.apache.iceberg.spark.SparkCatalog",
        f"{catalog}.type": "rest",
        f"{catalog}.uri": CATALOG,
        f"{catalog}.rest.auth.type": "basic",
        f"{catalog}.rest.auth.basic.username": "root",
        f"{catalog}.rest.auth.basic.password": PASSWORD,
    }
    with SparkSession.builder.config(map=settings).getOrCreate() as spark:
        for listed in spark.sql("SHOW TABLES IN d").collect():
            table = spark.table(f"d.{listed.tableName}")
            rows = [row.asDict(recursive=True) for row in table.collect()]
            compare(listed.tableName, table.columns, rows)
            assert spark.table(f"d.{listed.tableName}.snapshots").collect()


if __name__ == "__main__":
    main(sys.argv[1])
