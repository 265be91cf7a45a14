"""Prometheus, and each piece of contrib/ with its real tool."""

import json
import os
import re
import subprocess
import tomllib
import urllib.error
import urllib.request
from functools import partial
from pathlib import Path
from urllib.parse import urlencode

import pytest
import yaml

from bench.rig import COMMAND, free_endpoint, running, wait_for
from tests.support import HEALTH, REPOSITORY, ROOT, Rig, get, need, number, until_equal, walk

CONTRIB = REPOSITORY / "contrib"
METRICS = free_endpoint()
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def fetch(url):
    try:
        with _DIRECT.open(url, timeout=30) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()
    except urllib.error.URLError:
        return None


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    text = f"settle_seconds = 0\n[metrics]\nlisten = '{METRICS}'\n[log]\nformat = 'json'"
    rig = Rig(tmp_path_factory.mktemp("noc"), text)
    try:
        rig.start("demo")
        until_equal(lambda: list(walk(rig, f"{ROOT}.3.1.2.1.4").values()), ["INTEGER: 3"])  # it is up
        until_equal(lambda: len(walk(rig, f"{ROOT}.3.1.8.1.2")), len(rig.json("check")))
        until_equal(lambda: number(rig, f"{HEALTH}.6.0"), 2)
        yield rig
    finally:
        rig.stop()


def test_promtool_finds_the_metrics_clean(demo):
    need("promtool")
    text = fetch(f"http://{METRICS}/metrics")[1]
    result = subprocess.run(["promtool", "check", "metrics"], input=text, capture_output=True, text=True)
    assert (result.returncode, result.stdout + result.stderr) == (0, "")
    samples = {re.sub(r'collector="[^"]*",', "", line) for line in text.splitlines()}
    assert samples >= {
        'mvpn_peer_up{peer="127.0.0.11"} 1.0',
        'mvpn_peer_malformed_total{peer="127.0.0.11"} 1.0',
        'mvpn_routes{type="spmsi",vrf="65000:100"} 2.0',
        'mvpn_findings{check="sender-without-tunnel",severity="critical"} 1.0',
        'mvpn_health{state="ok"} 1.0',
    }
    manual = (REPOSITORY / "docs/operations.md").read_text()
    names = set(re.findall(r"(?m)^# TYPE (mvpn_\w+)", text))
    assert [name for name in names if f"`{name}`" not in manual] == []
    assert set(re.findall(r"mvpn_\w+", (CONTRIB / "prometheus-alerts.yml").read_text())) <= names
    assert fetch(f"http://{METRICS}/healthz") == (200, "ok\n")


def test_healthz_fails_when_no_collector_is_writing(lab, make_rig):
    lab.writer.write([], 0, lab.time, last=True)
    endpoint = free_endpoint()
    make_rig(f"[metrics]\nlisten = '{endpoint}'", str(lab.settings.database)).start("agent")
    assert fetch(f"http://{endpoint}/healthz") == (503, "stopped\n")


def test_every_process_logs_json(demo):
    lines = [json.loads(line) for line in demo.log.splitlines() if line.startswith("{")]
    assert {line["process"] for line in lines} >= {"run", "ingest"}
    assert not re.search(r"(?m)^\d{4}-", demo.log)


def test_snmp_exporter_scrapes_the_demo_with_the_shipped_module(demo):
    need("prometheus-snmp-exporter")
    web = free_endpoint()
    flags = f"--config.file={CONTRIB / 'snmp-exporter.yml'}", f"--web.listen-address={web}"
    with running(["prometheus-snmp-exporter", *flags]):
        status, text = wait_for(lambda: fetch(f"http://{web}/snmp?module=mvpn&target={demo.snmp}"))
    assert status == 200, text
    assert set(text.splitlines()) >= {
        'mvpn_ipmsi_malformed_tunnel_type_total{afi="1",originator="192.0.2.4",pe_name="192.0.2.4",'
        'rd="192.0.2.4:300",rd_octets="0x0001C0000204012C",'
        'route="1:192.0.2.4:300:192.0.2.4",vrf="65000:300"} 1',
        'mvpn_inter_as_ipmsi_received_total{afi="1",pe_name="192.0.2.4",rd="64500:100",'
        'rd_octets="0x0000FBF400000064",route="2:64500:100:64500",'
        'source_as="64500",vrf="65000:100"} 1',
        'mvpn_spmsi_joins{group="232.1.1.1",group_length="32",originator="192.0.2.1",'
        'pe_name="192.0.2.1",rd="192.0.2.1:100",'
        'route="3:192.0.2.1:100:32:198.51.100.10:32:232.1.1.1:192.0.2.1",source="198.51.100.10",'
        'source_length="32",source_octets="0xC633640A",vrf="65000:100"} 1',
    }


def test_promtool_fires_the_alert_rules():
    need("promtool")
    summary = "The BGP session with 192.0.2.1 is down."
    alert = {
        "exp_labels": {"peer": "192.0.2.1", "severity": "critical"},
        "exp_annotations": {"summary": summary},
    }
    case = {
        "interval": "1m",
        "input_series": [{"series": 'mvpn_peer_up{peer="192.0.2.1"}', "values": "1 0 0 0"}],
        "alert_rule_test": [{"eval_time": "3m", "alertname": "MvpnPeerDown", "exp_alerts": [alert]}],
    }
    lost = {
        "exp_labels": {"router": "192.0.2.9", "severity": "critical"},
        "exp_annotations": {"summary": "The BMP connection from 192.0.2.9 is down."},
    }
    one_page_for_a_router = {
        "interval": "1m",
        "input_series": [
            {"series": 'mvpn_peer_up{peer="192.0.2.1",via="192.0.2.9"}', "values": "1 0 0 0"},
            {"series": 'mvpn_bmp_router_up{router="192.0.2.9"}', "values": "1 0 0 0"},
        ],
        "alert_rule_test": [
            {"eval_time": "3m", "alertname": "MvpnPeerDown", "exp_alerts": []},
            {"eval_time": "3m", "alertname": "MvpnBmpRouterDown", "exp_alerts": [lost]},
        ],
    }
    unseen = {
        "exp_labels": {"instance": "blind", "severity": "warning"},
        "exp_annotations": {
            "summary": "A table is lacking, so faults may go unseen. Run mvpn-collector status."
        },
    }
    one_cannot_tell = {
        "interval": "1m",
        "input_series": [
            {"series": f'mvpn_{name}instance="{instance}"}}', "values": f"{value}x9"}
            for instance, is_whole in (("blind", 0), ("seeing", 1))
            for name, value in (("view_whole{", is_whole), ('health{state="ok",', 1))
        ],
        "alert_rule_test": [{"eval_time": "7m", "alertname": "MvpnCannotTell", "exp_alerts": [unseen]}],
    }
    rules = str(CONTRIB / "prometheus-alerts.yml")
    Path("case.yml").write_text(
        yaml.dump({"rule_files": [rules], "tests": [case, one_page_for_a_router, one_cannot_tell]})
    )
    for command in (("check", "rules", rules), ("test", "rules", "case.yml")):
        assert subprocess.run(["promtool", *command]).returncode == 0


def test_snmpd_proxies_the_collector(demo, tmp_path):
    need("/usr/sbin/snmpd")
    front, snippet = str(free_endpoint()), (CONTRIB / "snmpd-proxy.conf").read_text()
    Path("snmpd.conf").write_text(
        "rocommunity public 127.0.0.1\n" + snippet.replace("127.0.0.1:1161", str(demo.snmp))
    )
    command = "/usr/sbin/snmpd", "-f", "-C", "-c", "snmpd.conf", "-I", "-smux", "-Ln", f"udp:{front}"
    with running(command, env={**os.environ, "MIBS": "", "SNMP_PERSISTENT_DIR": str(tmp_path / "snmpd")}):
        wait_for(lambda: get(demo, f"{HEALTH}.1.0", address=front))
        for oid in (f"{ROOT}.1.1.4.1", ".1.3.6.1.2.1.243.1.4", ".1.3.6.1.2.1.245", ".1.3.6.1.2.1.15.3.1.2"):
            assert walk(demo, oid, address=front) == walk(demo, oid) != {}


def test_the_newer_snmp_exporter_format_has_the_same_module():
    old, new = (yaml.safe_load((CONTRIB / f"snmp-exporter{end}.yml").read_text()) for end in ("", "-0.23"))
    auth = {"version": old["mvpn"].pop("version"), **old["mvpn"].pop("auth")}
    assert new == {"auths": {"mvpn": auth}, "modules": old}
    for metric in old["mvpn"]["metrics"]:  # or two routes that go during a scrape have the same labels
        indexes, lookups = ({one["labelname"] for one in metric[part]} for part in ("indexes", "lookups"))
        assert indexes.isdisjoint(lookups)


def test_each_row_of_the_telegraf_input_has_every_field_and_tags_of_its_own(demo):
    (snmp,) = tomllib.loads((CONTRIB / "telegraf.conf").read_text())["inputs"]["snmp"]
    assert None not in [get(demo, field["oid"]) for field in snmp["field"]]

    def is_whole(table):
        """The demo's viewer may change channel between two columns."""
        columns = [
            {oid.removeprefix(field["oid"]): value for oid, value in walk(demo, field["oid"]).items()}
            for field in table["field"]
        ]
        if not columns[0] or any(column.keys() != columns[0].keys() for column in columns):
            return False
        tags = [column for column, field in zip(columns, table["field"], strict=True) if field.get("is_tag")]
        assert all(value.startswith("STRING: ") for column in tags for value in column.values())
        return len({tuple(column[index] for column in tags) for index in columns[0]}) == len(columns[0])

    assert len(snmp["table"]) == 4
    for table in snmp["table"]:
        wait_for(partial(is_whole, table), 20)


def test_prometheus_answers_each_query_of_the_grafana_dashboard(demo):
    need("prometheus")
    dashboard, web = json.loads((CONTRIB / "grafana-dashboard.json").read_text()), free_endpoint()
    job = {
        "job_name": "mvpn-collector",
        "scrape_interval": "1s",
        "static_configs": [{"targets": [str(METRICS)]}],
    }
    Path("prometheus.yml").write_text(yaml.dump({"scrape_configs": [job]}))
    flags = "--config.file=prometheus.yml", "--storage.tsdb.path=data", f"--web.listen-address={web}"

    def values(expression):
        query = expression.replace("$instance", ".+").replace("$__rate_interval", "1m")
        status, text = fetch(f"http://{web}/api/v1/query?{urlencode({'query': query})}") or (503, "")
        assert status in (200, 503), text
        return [one["value"][1] for one in json.loads(text)["data"]["result"]] if status == 200 else []

    with running(["prometheus", *flags]):
        found = {
            panel["title"]: [wait_for(partial(values, target["expr"])) for target in panel["targets"]]
            for panel in dashboard["panels"]
        }
    assert found["Warnings"] == [["0"]]
    assert (found["Critical findings"], found["Sessions down"], len(found)) == ([["2"]], [["0"]], 11)


def test_systemd_accepts_the_unit():
    need("systemd-analyze")
    unit = (CONTRIB / "mvpn-collector.service").read_text()
    Path("mvpn-collector.service").write_text(unit.replace("/opt/mvpn-collector/bin/mvpn-collector", COMMAND))
    result = subprocess.run(
        ["systemd-analyze", "verify", "./mvpn-collector.service"], capture_output=True, text=True
    )
    assert (result.returncode, result.stdout + result.stderr) == (0, "")


def test_shell_completion_offers_the_commands():
    words = {
        "_MVPN_COLLECTOR_COMPLETE": "bash_complete",
        "COMP_WORDS": "mvpn-collector fl",
        "COMP_CWORD": "1",
    }
    assert subprocess.run([COMMAND], env=words, capture_output=True, text=True).stdout == "plain,flow\n"
