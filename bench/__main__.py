"""`make bench`: runs the product and its baselines side by side, and prints medians and ratios."""

import tempfile
from contextlib import ExitStack, closing
from pathlib import Path

import click

from bench import postgres
from bench.report import report
from bench.runs import Bench


@click.command()
@click.option("--routes", type=click.IntRange(100), default=100_000, show_default=True)
@click.option("--rounds", type=click.IntRange(0), default=3, show_default=True)
@click.option("--large/--no-large", default=True, help="Also run once with ten times the routes.")
@click.option(
    "--provider/--no-provider", default=True, help="Also run once with a provider's unicast routes."
)
def main(routes: int, rounds: int, large: bool, provider: bool) -> None:
    """Needs git, and Debian's snmp and snmpd. It measures PostgreSQL too, if that is installed."""
    with ExitStack() as stack:
        directory = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="mvpn-bench-")))
        cluster = stack.enter_context(closing(postgres.Cluster())) if postgres.BIN.exists() else None
        bench = Bench(directory, routes, small=routes < 10_000)
        for _ in range(rounds):
            bench.round(cluster)
        if large:
            bench.large()
        if provider:
            bench.provider()
    print("\n".join(report(bench.samples)))


if __name__ == "__main__":
    main()
