"""`make bench`: runs the product and its baselines side by side, and prints medians and ratios."""

import tempfile
from contextlib import ExitStack, closing
from pathlib import Path

import click

from bench import postgres
from bench.baselines import RELEASES
from bench.report import against_the_release, report
from bench.runs import Bench


@click.command()
@click.option("--routes", type=click.IntRange(100), default=100_000, show_default=True)
@click.option("--rounds", type=click.IntRange(0), default=3, show_default=True)
@click.option("--large/--no-large", default=True, help="Also run once with ten times the routes.")
@click.option(
    "--provider/--no-provider", default=True, help="Also run once with a provider's unicast routes."
)
@click.option("--vpn/--no-vpn", default=True, help="Also run one large VPN whose receivers come and go.")
@click.option("--only-vpn", is_flag=True, help="Run the large VPN, and nothing else.")
@click.option(
    "--release",
    type=click.Choice([*RELEASES, "none"]),
    default=RELEASES[0],
    show_default=True,
    help=f"The release to run beside today's code. {RELEASES[-1]} takes every measure.",
)
def main(
    routes: int, rounds: int, large: bool, provider: bool, vpn: bool, only_vpn: bool, release: str
) -> None:
    """Needs git, and Debian's snmp and snmpd. It measures PostgreSQL too, if that is installed."""
    if only_vpn:
        rounds, large, provider, vpn = 0, False, False, True
    with ExitStack() as stack:
        directory = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="mvpn-bench-")))
        cluster = None
        if rounds and postgres.BIN.exists():
            cluster = stack.enter_context(closing(postgres.Cluster()))
        bench = Bench(directory, routes, None if release == "none" else release)
        for _ in range(rounds):
            bench.round(cluster)
        if large:
            bench.large()
        if provider:
            bench.provider()
        if vpn:
            bench.vpn()
    print("\n".join(report(bench.samples)))
    if release == RELEASES[-1]:
        print(f"\nAgainst {release}:\n", *against_the_release(bench.samples), sep="\n")


if __name__ == "__main__":
    main()
