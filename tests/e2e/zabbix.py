"""Debian's Zabbix 6.0 on loopback: its server, and its frontend for the API, on a database of their own."""

import gzip
import json
import re
import subprocess
import urllib.request
from contextlib import contextmanager, suppress
from pathlib import Path

import psycopg
from sqlalchemy import make_url

from bench.rig import free_endpoint, running, wait_for
from tests.support import need

SERVER, FRONTEND, SQL = "/usr/sbin/zabbix_server", "/usr/share/zabbix", Path("/usr/share/zabbix-server-pgsql")
PASSWORD = "zabbix-s3cret"
# The rest would bring hosts, network discovery and media, which reach beyond loopback.
_TABLES = "role role_rule users usrgrp users_groups hstgrp config config_autoreg_tls"
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))
# Debian fixes the path of the frontend's settings. This loads that one class with ours in its place.
_ROUTER = """<?php
$class = file_get_contents('{frontend}/include/classes/core/CConfigFile.php');
eval('?>' . str_replace('/etc/zabbix/zabbix.conf.php', __DIR__ . '/zabbix.conf.php', $class));
chdir('{frontend}');
require '{frontend}/api_jsonrpc.php';
"""
_FRONTEND_CONF = """<?php
$DB = ['TYPE' => 'POSTGRESQL', 'SERVER' => '{url.host}', 'PORT' => '{url.port}',
    'DATABASE' => '{url.database}', 'USER' => '{url.username}', 'PASSWORD' => '{url.password}',
    'DOUBLE_IEEE754' => true];
$ZBX_SERVER = '{server.host}';
$ZBX_SERVER_PORT = '{server.port}';
"""
_IDLE = "Trappers", "Pingers", "Discoverers", "HTTPPollers", "ProxyPollers", "ODBCPollers"


class Api:
    def __init__(self, endpoint):
        self._url, self._token = f"http://{endpoint}/api_jsonrpc.php", None

    def __call__(self, method, *listed, **named):
        call = {
            "jsonrpc": "2.0",
            "id": 1,
            "method": method,
            "params": list(listed) or named,
            "auth": self._token,
        }
        request = urllib.request.Request(
            self._url, json.dumps(call).encode(), {"Content-Type": "application/json"}
        )
        with _DIRECT.open(request, timeout=60) as response:
            answer = json.load(response)
        assert "error" not in answer, answer["error"]
        return answer["result"]

    def log_in(self):
        with suppress(OSError):
            self._token = self("user.login", username="Admin", password=PASSWORD)
        return self._token


def _fill(database):
    data = gzip.decompress((SQL / "data.sql.gz").read_bytes()).decode()
    wanted = re.findall(rf"(?ms)^INSERT INTO (?:{_TABLES.replace(' ', '|')}) .*?\);$", data)
    hashing = ["php", "-r", f"echo password_hash('{PASSWORD}', PASSWORD_BCRYPT);"]
    with psycopg.connect(database) as connection:
        connection.execute(gzip.decompress((SQL / "schema.sql.gz").read_bytes()).decode())
        connection.execute("\n".join(wanted))
        connection.execute("UPDATE users SET passwd = %s", [subprocess.check_output(hashing, text=True)])


@contextmanager
def zabbix(directory, database):
    need(SERVER, f"{FRONTEND}/api_jsonrpc.php", "php")
    url, server, frontend = make_url(database), free_endpoint(), free_endpoint()
    _fill(database)
    directory.mkdir()
    (directory / "router.php").write_text(_ROUTER.format(frontend=FRONTEND))
    (directory / "zabbix.conf.php").write_text(_FRONTEND_CONF.format(url=url, server=server))
    settings = {"DBHost": url.host, "DBPort": url.port, "DBName": url.database}
    settings |= {
        "DBUser": url.username,
        "DBPassword": url.password,
        "AllowRoot": 1,
        "CacheUpdateFrequency": 1,
    }
    settings |= {"ListenIP": server.host, "ListenPort": server.port, "Timeout": 5, "UnreachableDelay": 1}
    settings |= {"LogFile": directory / "log", "PidFile": directory / "pid", "SocketDir": directory}
    settings |= {f"Start{kind}": 0 for kind in _IDLE}
    settings |= {f"Start{kind}": 1 for kind in ("DBSyncers", "Alerters", "HistoryPollers", "LLDProcessors")}
    (directory / "server.conf").write_text("".join(f"{key}={value}\n" for key, value in settings.items()))
    with (
        running(["php", "-d", "display_errors=0", "-S", str(frontend), directory / "router.php"]),
        running([SERVER, "-f", "-c", directory / "server.conf"]),
    ):
        api = Api(frontend)
        wait_for(api.log_in, pause=0.2)
        try:
            yield api
        finally:
            print((directory / "log").read_text()[-3000:])
