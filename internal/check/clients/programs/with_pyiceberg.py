"""Reads every published table of d through PyIceberg and the REST catalog."""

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


def main() -> None:
    login = {"type": "basic", "basic": {"username": "root", "password": PASSWORD}}
    properties: dict[str, Any] = {"uri": CATALOG, "auth": login}
    catalog = RestCatalog("carpool", **properties)
    assert catalog.list_namespaces() == [("d",)]
    for name in catalog.list_tables("d"):
        table = catalog.load_table(name)
        read = table.scan().to_arrow()
        rows = read.to_pylist(maps_as_pydicts="strict")
        compare(name[-1], read.column_names, rows)
        if rows:
            check_filters(table, rows)
        oldest = table.snapshots()[0]
        assert oldest.summary is not None
        past = table.scan(snapshot_id=oldest.snapshot_id).to_arrow()
        assert str(past.num_rows) == oldest.summary["total-records"]


if __name__ == "__main__":
    main()
