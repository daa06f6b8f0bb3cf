"""Reads every published table of d through PyIceberg and the REST catalog.

With the argument "appends" it reads them by an incremental append scan.
"""

import sys
from typing import Any

from published import CATALOG, Row, compare
from pyiceberg.catalog.rest import RestCatalog
from pyiceberg.expressions import EqualTo
from pyiceberg.table import Table
from rows import PASSWORD


def check_filters(table: Table, rows: list[Row]) -> None:
    """A wrong bound in a manifest or in a file would make a filter lose rows."""
    for field in table.schema().fields:
        value = rows[0][field.name]
        if field.field_type.is_primitive and value is not None:
            condition: dict[str, Any] = {"term": field.name, "value": value}
            scan = table.scan(EqualTo(**condition), selected_fields=("id",))
            wanted = sum(row[field.name] == value for row in rows)
            assert scan.to_arrow().num_rows == wanted, (table.name(), field)


def check_snapshots(table: Table) -> None:
    """The oldest must still be readable, and the newest may be interim ones."""
    snapshots = table.snapshots()
    for snapshot in snapshots[:1] + snapshots[-3:]:
        assert snapshot.summary is not None
        stored = int(snapshot.summary["total-records"] or 0)
        dead = int(snapshot.summary["total-position-deletes"] or 0)
        scan = table.scan(snapshot_id=snapshot.snapshot_id)
        assert scan.to_arrow().num_rows == stored - dead, (table.name(), snapshot)


def main(appends: bool) -> None:
    login = {"type": "basic", "basic": {"username": "root", "password": PASSWORD}}
    properties: dict[str, Any] = {"uri": CATALOG, "auth": login}
    catalog = RestCatalog("carpool", **properties)
    assert catalog.list_namespaces() == [("d",)]
    for name in catalog.list_tables("d"):
        table = catalog.load_table(name)
        scan = table.incremental_append_scan() if appends else table.scan()
        read = scan.to_arrow()
        rows = read.to_pylist(maps_as_pydicts="strict")
        compare(name[-1], read.column_names, rows)
        if rows:
            check_filters(table, rows)
        check_snapshots(table)


if __name__ == "__main__":
    main(appends=sys.argv[1:] == ["appends"])
