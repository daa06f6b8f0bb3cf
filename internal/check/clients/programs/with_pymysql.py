"""Writes or reads the test rows through PyMySQL, which turns autocommit off."""

import sys

import pymysql
from pymysql.cursors import Cursor, SSCursor
from rows import HOST, MODE, NAMES, PASSWORD, PORT, ROWS


def write(cursor: Cursor) -> None:
    cursor.execute("SET group_commit = %s", (MODE,))
    insert = f"INSERT INTO t VALUES ({', '.join(['%s'] * len(NAMES))})"
    assert cursor.execute(insert, ROWS[0]) == 1
    assert cursor.executemany(insert, ROWS[1:]) == 2
    # Each INSERT has committed by itself, and the server says so.
    cursor.execute("ROLLBACK")
    cursor.execute("SHOW WARNINGS")
    assert [warning[1] for warning in cursor.fetchall()] == [1196]


def read(cursor: Cursor) -> None:
    cursor.execute("SELECT * FROM t ORDER BY id")
    assert [column[0] for column in cursor.description] == NAMES
    rows = list(cursor.fetchall())
    assert rows == ROWS, rows


def main() -> None:
    with pymysql.connect(
        host=HOST, port=PORT, user="root", password=PASSWORD, database="d"
    ) as connection:
        assert not connection.get_autocommit()
        {"write": write, "read": read}[sys.argv[1]](connection.cursor(SSCursor))
        connection.commit()


if __name__ == "__main__":
    main()
