"""Checks that what an Iceberg reader finds in a table is what SELECT gives."""

import json
import os
from datetime import date, datetime
from decimal import Decimal
from typing import Any

import pymysql
from rows import HOST, PASSWORD, PORT

CATALOG = f"http://{HOST}:{os.environ['DB_HTTP_PORT']}/iceberg"

Row = dict[str, Any]


def same(read: object, selected: Any) -> bool:
    """SELECT has nested values as JSON, and within those, times and keys as text."""
    if read is None or selected is None:
        return read is selected
    if isinstance(read, list | dict) and isinstance(selected, str):
        selected = json.loads(selected, parse_float=Decimal)
    match read:
        case list():
            return len(read) == len(selected) and all(map(same, read, selected))
        case dict():
            return len(read) == len(selected) and all(
                any(same(key, k) and same(value, v) for k, v in selected.items())
                for key, value in read.items()
            )
        case bool():
            return read == (selected in (1, "1", "true"))
        case float():
            return read == float(selected)
        case int() | Decimal():
            return read == Decimal(selected)
        case datetime():
            return read == datetime.fromisoformat(str(selected))
        case date():
            return read == date.fromisoformat(str(selected))
        case str() if not isinstance(selected, str):
            # A LARGEINT, or a document within a nested value.
            return bool(json.loads(read, parse_float=Decimal) == selected)
        case _:
            return bool(read == selected)


def compare(table: str, names: list[str], rows: list[Row]) -> None:
    with pymysql.connect(
        host=HOST, port=PORT, user="root", password=PASSWORD, database="d"
    ) as connection:
        cursor = connection.cursor()
        cursor.execute(f"SELECT * FROM {table} ORDER BY id")
        assert names == [column[0] for column in cursor.description], (table, names)
        selected = cursor.fetchall()
    assert len(rows) == len(selected), (table, len(rows), len(selected))
    for row, wanted in zip(sorted(rows, key=lambda row: row["id"]), selected):
        for name, value in zip(names, wanted):
            assert same(row[name], value), (table, row["id"], name, row[name], value)
    print(table, len(rows))
