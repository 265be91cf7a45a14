"""The directory and the counts, which the writer keeps beside the routes."""

from collector.lab import encode as e
from schema.store import directory
from tests.support import PE1, RD1, RR2, G, S, ipmsi, join, spmsi


def entries(lab):
    return lab.query(lambda one: set(map(tuple, one.exec_driver_sql("SELECT key, rd FROM directory"))))


def test_what_neither_a_route_nor_history_has_any_more_is_dropped(make_lab, database, monkeypatch):
    monkeypatch.setattr(directory, "_RENEWED_AT_ONCE", 2)
    lab = make_lab("history_days = 1", database)
    lab.lag = 3 * 86400
    lasting = entries(lab.table(ipmsi(), join(group="232.0.0.1")))
    lab.send(spmsi(), e.withdraw(e.spmsi(RD1, S, G, PE1)))
    with_the_old, lab.lag = entries(lab), 0
    lab.send(join(group="232.0.0.2"), e.withdraw(e.source_join(RD1, S, "232.0.0.2")))
    recent = entries(lab) - with_the_old
    for seconds in (30, 600, 30, 86400, 0):
        lab.wait(seconds)
    assert lasting < with_the_old and len(recent) == 1
    assert entries(lab) == lasting | recent
    assert len(lab.json("history", "--group", "232.0.0.2")) == 2


def test_a_route_is_counted_once_while_any_copy_is_valid(make_lab, database):
    lab, broken, counts = make_lab(database=database), ipmsi(tunnel=e.pmsi(99)), []
    lab.table().table(peer=RR2)
    for update, options in (
        *((broken, {}), (ipmsi(), {"peer": RR2}), (ipmsi(), {}), (broken, {"peer": RR2})),
        *((e.withdraw(e.ipmsi(RD1, PE1)), {}), (ipmsi() + ipmsi(), {"peer": RR2})),
    ):
        lab.send(update, **options)
        counts.append(lab.json("status")["routes"])
    assert counts == [0, 1, 1, 1, 0, 1]
