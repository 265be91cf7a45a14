"""Statements on many rows at once. They go to the driver as tuples: SQLAlchemy's work for each row
would cost more than the database's."""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any

from sqlalchemy import Column, Connection, Table

Rows = Sequence[tuple[Any, ...]]
PER_STATEMENT = 900  # old SQLite builds allow 999 parameters


def _on_sqlite(connection: Connection) -> bool:
    return connection.dialect.name == "sqlite"


def execute_many(connection: Connection, sql: str, rows: Rows) -> None:
    if rows:
        connection.exec_driver_sql(sql if _on_sqlite(connection) else sql.replace("?", "%s"), rows)


def placeholders(count: int) -> str:
    return ",".join("?" * count)


def insert_values(connection: Connection, head: str, rows: Rows, tail: str = "") -> None:
    """Many rows go in each statement, which is much faster than one."""
    width = len(rows[0]) if rows else 1
    count = PER_STATEMENT // width
    whole = len(rows) // count * count
    for some, each in ((rows[:whole], count), (rows[whole:], 1)):
        values = ",".join([f"({placeholders(width)})"] * each)
        flat = chain.from_iterable(some)
        execute_many(
            connection, f"{head} VALUES {values} {tail}", list(zip(*[flat] * (width * each), strict=True))
        )


def insert(connection: Connection, table: Table, rows: Rows) -> None:
    """Rows give the table's leading columns, in order."""
    if not rows:
        return
    columns = ",".join(table.c.keys()[: len(rows[0])])
    if _on_sqlite(connection):
        insert_values(connection, f"INSERT INTO {table} ({columns})", rows)
        return
    cursor: Any = connection.connection.cursor()
    with cursor, cursor.copy(f"COPY {table} ({columns}) FROM STDIN") as copy:
        for row in rows:
            copy.write_row(row)


def where_in(connection: Connection, verb: str, column: Column[Any], values: Sequence[int]) -> Iterator[Any]:
    """Run `SELECT *` or `DELETE` on the rows whose column has one of the values, and yield any results."""
    statement = f"{verb} FROM {column.table} WHERE {column.name}"
    for start in range(0, len(values), PER_STATEMENT):
        part = values[start : start + PER_STATEMENT]
        if _on_sqlite(connection):
            result = connection.exec_driver_sql(f"{statement} IN ({placeholders(len(part))})", tuple(part))
        else:
            result = connection.exec_driver_sql(f"{statement} = ANY(%s::bigint[])", (list(part),))
        yield from result.all() if result.returns_rows else ()
