"""The ways to PostgreSQL: lists of hosts, encodings, poolers, and a path that falls silent."""

import time
from contextlib import closing

import psycopg
import pytest

from bench.postgres import Cluster
from bench.rig import free_endpoint
from collector.events import Closed
from collector.writer.writer import Writer
from schema.errors import OperatorError
from schema.settings.model import Settings
from schema.store import postgres
from schema.store.database import Database, StoreUnavailableError
from tests.postgres_paths import Proxy, pgbouncer, through
from tests.support import RR, cli, many

FOREIGN_TEXT = "maintenance à Łódź, 保守"


@pytest.mark.parametrize(
    ("servers", "hosts", "ports"),
    [
        ("192.0.2.1:5432,192.0.2.2:5433", "192.0.2.1,192.0.2.2", "5432,5433"),
        ("a.example,b.example", "a.example,b.example", ","),
        ("[2001:db8::1]:5433,[2001:db8::2],c.example:1", "2001:db8::1,2001:db8::2,c.example", "5433,,1"),
    ],
)
def test_a_list_of_hosts_is_read_as_libpq_reads_it(servers, hosts, ports):
    database = Database(f"postgresql://u:hunter,2@{servers}/d?sslmode=require")
    options = database.engine.dialect.create_connect_args(database.engine.url)[1]
    expected = {"host": hosts, "port": ports, "password": "hunter,2", "dbname": "d", "sslmode": "require"}
    assert options.items() >= expected.items()
    assert database.name == f"postgresql://u@{servers}/d"


@pytest.mark.parametrize(
    "rest",
    [
        "hunter2@127.0.0.1:1,127.0.0.1:x/d",
        "x@hunter2@127.0.0.1:1,127.0.0.1:1/d",
        "hunter2@/d?host=a,b&port=1",
    ],
)
def test_a_bad_list_of_hosts_is_an_error_without_the_password(rest):
    result = cli("status", "--db", f"postgresql://u:{rest}")
    assert result.exit_code == 1 and "URL" in result.stderr and "hunter2" not in result.output


def test_of_a_list_of_hosts_the_primary_is_used(make_lab, cluster):
    url = cluster.new_database()
    with closing(Cluster(cluster)) as standby:
        listed = through(f"{free_endpoint()},{standby.endpoint},{cluster.endpoint}", url)
        assert len(make_lab(database=listed).table(*many(3)).prefixes()) == 3


@pytest.mark.parametrize("encoding", ["SQL_ASCII", "UTF8"])
def test_any_text_is_stored_whatever_the_clients_encoding(make_lab, cluster, encoding, monkeypatch):
    url = cluster.new_database("-E", encoding, "-T", "template0", "--locale=C")
    monkeypatch.setenv("PGCLIENTENCODING", "LATIN1")
    lab = make_lab(database=url).table(*many(3))
    lab.write(Closed(lab.time, RR, FOREIGN_TEXT))
    assert (lab.peer().last_error, len(lab.prefixes())) == (FOREIGN_TEXT, 3)


def test_a_latin_1_database_is_refused_by_name_and_untouched(cluster):
    url = cluster.new_database("-E", "LATIN1", "-T", "template0", "--locale=C")
    with pytest.raises(OperatorError, match=r"its encoding is LATIN1.*createdb -E UTF8"):
        Writer(Settings(database=url))
    assert "there is no store" in cli("status", "--db", url).stderr


@pytest.mark.parametrize(
    ("mode", "more"),
    [
        ("transaction", ""),
        ("transaction", "server_round_robin = 1\nmin_pool_size = 3"),
        ("transaction", "default_pool_size = 1"),
        ("statement", ""),
    ],
)
def test_a_pooler_that_shares_sessions_is_refused_by_name(make_lab, cluster, mode, more):
    url = cluster.new_database()
    make_lab("name = 'direct'", url)
    with pgbouncer(cluster, mode, more) as endpoint:
        with pytest.raises(OperatorError, match="set pool_mode = session"):
            Writer(Settings(database=through(endpoint, url)))
        assert "set pool_mode = session" in cli("routes", "--db", through(endpoint, url)).stderr


@pytest.fixture
def proxy(cluster, monkeypatch):
    monkeypatch.setattr(postgres, "ANSWER_SECONDS", 0.5)
    with closing(Proxy(cluster.endpoint)) as started:
        yield started


def test_a_slow_statement_is_waited_for(cluster, proxy):
    database = Database(through(proxy.endpoint, cluster.new_database()))
    with database.snapshot() as connection:
        assert connection.exec_driver_sql("SELECT 7 FROM pg_sleep(3)").scalar() == 7
    database.engine.dispose()


@pytest.mark.parametrize("forwards_new", [True, False])
def test_a_command_gives_up_on_a_path_that_falls_silent(make_lab, cluster, proxy, forwards_new):
    url = cluster.new_database()
    make_lab(database=url).table(*many(3))
    database = Database(through(proxy.endpoint, url) + "?connect_timeout=2")
    with pytest.raises(StoreUnavailableError, match="the server does not answer"), database.snapshot() as one:
        proxy.forwards_new = forwards_new
        proxy.stop_forwarding()
        one.exec_driver_sql("SELECT 1")
    proxy.forwards_new = True
    assert database.revision()
    database.engine.dispose()


def test_a_writer_that_is_cut_off_in_mid_transaction_takes_its_name_back(make_lab, cluster, proxy):
    lab = make_lab(database=through(proxy.endpoint, cluster.new_database())).table(*many(3))
    proxy.stops_after = b"COPY journal"  # none of the server's own time-outs covers this
    errors = []
    while True:
        try:
            lab.send(*many(2, 3))
            break
        except OperatorError as error:
            errors.append(str(error))
    assert "the server does not answer" in errors[0]
    assert [route["received"] for route in lab.json("routes")] == [1] * 5


def test_a_collector_that_is_merely_waiting_for_a_lock_keeps_its_name(make_lab, cluster):
    lab = make_lab("name = 'a'", cluster.new_database())
    with psycopg.connect(lab.settings.database) as other, closing(Writer(lab.settings)) as second:
        other.execute("LOCK TABLE journal_position IN EXCLUSIVE MODE")
        with pytest.raises(OperatorError, match="a table is locked"):
            lab.write()
        with pytest.raises(OperatorError, match="another collector named 'a'"):
            second.write([], 0, time.time())
    lab.table(*many(1))
