"""Alembic migrations. A writer applies them when it opens a store.

A reader may be unable to write, so it reads an older format as it is: see `tables.added_in`.
A migration imports nothing of the product, so that no later change alters what it does.
"""

from pathlib import Path

from sqlalchemy import Connection, inspect
from sqlalchemy.schema import CreateTable

from schema.store import tables

# Oldest first. Readers check a store against this list, so that they need not import Alembic.
REVISIONS = ("mvpn_0001", "mvpn_0002", "mvpn_0003", "mvpn_0004", "mvpn_0005", "mvpn_0006", "mvpn_0007")


def upgrade(connection: Connection) -> None:
    """Bring the store to the newest format, inside the caller's transaction."""
    if not inspect(connection).get_table_names():
        _create(connection)
        return
    if connection.dialect.name == "postgresql":
        # A reader asks for the format first. Held up there, it has no table that we need.
        connection.exec_driver_sql("LOCK TABLE alembic_version")
    migrate(connection)


def _create(connection: Connection) -> None:
    """What the migrations would build, without the import of Alembic."""
    for table in tables.metadata.sorted_tables:
        creation = CreateTable(table)
        creation.columns.sort(key=lambda column: tables.added_in(column.element))  # a migration adds it last
        connection.execute(creation)
        for index in table.indexes:
            index.create(connection)
    connection.execute(tables.position.insert().values(seq=0, horizon=0, history_from=0))
    connection.exec_driver_sql(
        "CREATE TABLE alembic_version "
        "(version_num VARCHAR(32) NOT NULL, CONSTRAINT alembic_version_pkc PRIMARY KEY (version_num))"
    )
    connection.exec_driver_sql(f"INSERT INTO alembic_version VALUES ('{REVISIONS[-1]}')")


def migrate(connection: Connection) -> None:
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(Path(__file__).parent).replace("%", "%%"))
    command.upgrade(config, "head")
