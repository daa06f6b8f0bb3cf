"""Writes the test rows with pydoris's Stream Load, or reads them with its dialect."""

import json
import os
import sys

import sqlalchemy
from pydoris.doris_client import DorisClient  # type: ignore[import-untyped]
from rows import HOST, MODE, NAMES, PASSWORD, PORT, ROWS


def write() -> None:
    client = DorisClient(HOST, os.environ["DB_HTTP_PORT"], "root", PASSWORD)
    client.options.set_option("group_commit", MODE).set_csv_format("|")
    line = "|".join(str(value) for value in ROWS[0])
    assert client.write("d", "t", line.encode())

    client.options.set_json_format().set_auto_uuid_label()
    lines = [json.dumps(dict(zip(NAMES, row)), default=str) for row in ROWS[1:]]
    assert client.write("d", "t", "\n".join(lines))
    assert not client.write("d", "t", lines[0]), "a label was used twice"


def read() -> None:
    url = sqlalchemy.URL.create("doris", "root", PASSWORD, HOST, PORT, "d")
    engine = sqlalchemy.create_engine(url.update_query_dict({"charset": "utf8mb4"}))
    with engine.connect() as connection:
        result = connection.execute(sqlalchemy.text("SELECT * FROM t ORDER BY id"))
        rows = [tuple(row) for row in result]
    assert rows == ROWS, rows

    inspector = sqlalchemy.inspect(engine)
    assert inspector.get_table_names() == ["t"]
    assert [column["name"] for column in inspector.get_columns("t")] == NAMES


if __name__ == "__main__":
    {"write": write, "read": read}[sys.argv[1]]()
