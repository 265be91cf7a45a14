"""The table that `make bench` prints."""

from collections.abc import Iterable, Iterator
from statistics import median

from bench import networks, web
from bench.runs import NARROW_COMMANDS, PE_COMMANDS

# Each line of the report: its words, its sample, its unit, and the sample that it is divided by.
_LOAD = (("committed", "committed"), ("visible", "visible over SNMP"))
_IN_SERVICE = (
    ("get", "a GET during the load, p99", "s"),
    ("change", "one change, wire to SNMP, p99", "s"),
    ("health", "agent restart, until health", "s"),
    ("restart", "agent restart, until every table", "s"),
    ("routes", "`routes --vrf`", "s"),
    ("status", "`status`", "s"),
    ("check", "`check`", "s"),
    ("memory", "memory", "MB"),
    ("idle", "idle CPU", "%"),
)
_AGAINST_THE_RELEASE = (
    ("committed", "committed", "routes/s"),
    ("restart", "agent restart", "s"),
    ("memory", "memory", "MB"),
    ("agent", "the agent's memory", "MB"),
)
_LARGE_VPN = (
    ("walk", "the agent's CPU for a walk of the flows", "s"),
    ("quiet walk", "the same walk with no changes", "s"),
    ("other get", "another poller's worst GET during the walk", "s"),
    ("page", "the VPN's page", "s"),
    ("change", "one change, wire to SNMP, while that page is made", "s"),
    ("agent", "the agent's memory", "MB"),
)
_Line = tuple[str, str, str, str | None]
_REPORT: list[_Line] = [
    *((f"{s}: {words}", f"{s} {k}", "routes/s", f"{s} stock") for s in networks.SHAPES for k, words in _LOAD),
    *((f"BMP: {words}, against BGP", f"bmp {key}", "routes/s", f"usual {key}") for key, words in _LOAD),
    ("walk, v2c, against stock pysnmp", "usual walk", "varbinds/s", "pysnmp walk"),
    ("walk, v3, against stock pysnmp on v2c", "v3 walk", "varbinds/s", "pysnmp walk"),
    ("walk, v2c, against snmpd", "usual walk", "varbinds/s", "snmpd walk"),
    *((f"usual: {words}", f"usual {key}", unit, None) for key, words, unit in _IN_SERVICE),
    ("hard: a GET during the load, p99", "hard get", "s", None),
    ("hard: memory", "hard memory", "MB", None),
    *((f"PostgreSQL: {w}, against SQLite", f"postgres {k}", "routes/s", f"usual {k}") for k, w in _LOAD),
    *((f"PostgreSQL: {words}", f"postgres {key}", unit, None) for key, words, unit in _IN_SERVICE),
    *(
        (f"ten times the routes: {w}, against usual", f"large {k}", "routes/s", f"usual {k}")
        for k, w in _LOAD
    ),
    ("ten times the routes: walk, against usual", "large walk", "varbinds/s", "usual walk"),
    *((f"ten times the routes: {w}", f"large {k}", unit, None) for k, w, unit in _IN_SERVICE),
    ("ten times the routes: store on disk", "large disk", "MB", None),
    *(
        (f"{network}: {words}, against the release", f"{name} {key}", unit, f"release {name} {key}")
        for network, name in (("usual", "usual"), ("ten times the routes", "large"), ("provider", "provider"))
        for key, words, unit in _AGAINST_THE_RELEASE
        if key != "agent" or name == "provider"
    ),
    *(
        (f"provider: `{words}`, against its own routes alone", f"provider {words}", "s", f"own {words}")
        for words in (*NARROW_COMMANDS, *PE_COMMANDS)
    ),
    ("provider: the most memory of those commands", "provider peak", "MB", None),
    ("provider: `run` started again, until health", "provider start", "s", None),
    *((f"provider: {name}", f"web {name}", "s", None) for name in web.PAGES),
    ("provider: a GET while ten clients page through routes, p99", "web get", "s", None),
    ("provider: each of their pages of 1,000 routes", "web paging", "s", None),
    *((f"large VPN: {words}", f"vpn {key}", unit, f"release vpn {key}") for key, words, unit in _LARGE_VPN),
]


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.2f}"


def report(samples: dict[str, list[float]]) -> Iterator[str]:
    return _table(_REPORT, samples)


def against_the_release(samples: dict[str, list[float]]) -> Iterator[str]:
    """Every measure that the release took too, with that as its baseline."""
    lines: dict[str, _Line] = {}
    for words, key, unit, _ in _REPORT:
        if f"release {key}" in samples:
            lines.setdefault(key, (words.partition(", against")[0], key, unit, f"release {key}"))
    return _table(lines.values(), samples)


def _table(lines: Iterable[_Line], samples: dict[str, list[float]]) -> Iterator[str]:
    yield "| Measure | Median | Range | Baseline | Ratio |\n|---|---|---|---|---|"
    for words, key, unit, against in lines:
        if values := samples.get(key):
            middle, spread = median(values), f"{_figure(min(values))} to {_figure(max(values))}"
            base = median(samples[against]) if against and samples.get(against) else None
            compared = f"{_figure(base)} | {middle / base:.2f}" if base else " | "
            yield f"| {words} | {_figure(middle)} {unit} | {spread} | {compared} |"
