"""The test rows as Python values, and where to send them."""

import os
from datetime import date, datetime
from decimal import Decimal

HOST = os.environ["DB_HOST"]
PORT = int(os.environ["DB_PORT"])
PASSWORD = os.environ["MYSQL_PWD"]
MODE = os.environ["DB_MODE"]

VALUES: dict[str, object] = {
    "flag": True,
    "tiny": -128,
    "small": 32767,
    "medium": -(2**31),
    "big": 2**63 - 1,
    "large": -(2**127) + 1,
    "single": 1.5,
    "twice": 0.1,
    "amount": Decimal("12345678901234567890.1230"),
    "day": date(2024, 2, 29),
    "moment": datetime.fromisoformat("2024-02-29 23:59:58.042"),
    "code": "abcd",
    "name": 'é 車 🚗 it\'s "a\\b"',
    "note": "bytes",
    "document": '{"a":[1,null]}',
    "extra": '{"b":"c"}',
    "list": "[1,2]",
    "pairs": '{"k":1}',
    "point": '{"x":1,"y":"z"}',
}
NAMES = ["id", *VALUES]
ROWS: list[tuple[object, ...]] = [
    (1, *VALUES.values()),
    (2, *VALUES.values()),
    (3, *[None] * len(VALUES)),
]
