"""`status` and `peers`."""

import click

from agent.query.describe import via_text
from agent.query.peers import NO_PEERS, PeerAnswer, RouterAnswer, list_peers
from agent.query.status import Status, collector_status, unreachable_status
from collector.cli.options import Sources, json_option, with_sources
from collector.cli.output import note, print_fields, print_json, print_table
from schema.bgp.notation import plain_text, printable
from schema.store.database import StoreUnavailableError
from schema.store.writer_status import WriterState
from schema.times import span_text


def _families(names: list[str]) -> list[str]:
    return [name.removesuffix("-mcast-vpn").replace("-mpls-vpn", "-unicast") for name in names]


def _some_of(peer: PeerAnswer, families: list[str]) -> str | list[str]:
    return "all" if peer.families and set(families) >= set(peer.families) else _families(families)


def _families_cell(peer: PeerAnswer) -> str:
    families = plain_text(_families(peer.families))
    return f"{families}; ADD-PATH {plain_text(_some_of(peer, peer.add_path))}" if peer.add_path else families


def _print_peers(peers: list[PeerAnswer]) -> None:
    several = len({peer.collector for peer in peers}) > 1
    headings = "PEER", "STATE", "FOR", "AS", "FAMILIES", "EOR", "RECEIVED", "STORED", "REJECTED"
    rows = (
        [
            (peer.name or peer.address) + via_text(peer) + (f" at {peer.collector}" if several else ""),
            "loading" if peer.loading and peer.state == "up" else peer.state,
            span_text(peer.seconds_in_state),
            peer.asn,
            _families_cell(peer),
            _some_of(peer, peer.end_of_rib),
            peer.received,
            peer.stored,
            peer.rejected,
        ]
        for peer in peers
    )
    print_table(headings, rows)


def _print_routers(routers: list[RouterAnswer]) -> None:
    if not routers:
        return
    click.echo()
    rows = (
        [
            router.name or router.address,
            router.state,
            span_text(router.seconds_in_state),
            router.peers,
            router.messages,
            sum(router.skipped.values()),
            router.sys_name,
        ]
        for router in routers
    )
    print_table(("BMP ROUTER", "STATE", "FOR", "PEERS", "MESSAGES", "SKIPPED", "SYSNAME"), rows)


@click.command()
@with_sources()
@json_option
def peers(sources: Sources, as_json: bool) -> None:
    """List the BGP sessions."""
    with sources.reading() as reading:
        found = list_peers(reading)
    if as_json:
        print_json(found)
    elif found:
        _print_peers(found)
    else:
        note(NO_PEERS)


@click.command()
@with_sources()
@json_option
def status(sources: Sources, as_json: bool) -> None:
    """Say whether routes are arriving, and if not, why not. Exits 1 if it cannot tell."""
    settings = sources.load()
    try:
        found = collector_status(settings)
    except StoreUnavailableError as error:
        if as_json:
            print_json(unreachable_status(settings, error))
        raise
    if as_json:
        print_json(found)
    else:
        _print_status(found)
    if found.state == WriterState.CLOCK_SKEW.text:
        click.get_current_context().exit(1)


def _print_status(found: Status) -> None:
    age, queue, routes = found.data_age_seconds, found.queue_bytes, found.routes
    print_fields(
        {
            "store": found.store,
            "state": found.state,
            "data age": None if age is None else span_text(age),
            "queue": None if queue is None else f"{queue:,} octets",
            "engine ID": found.engine_id,
            "routes": None if routes is None else f"{routes:,}",
        }
    )
    print_fields({kind: f"{count:,}" for kind, count in found.routes_by_type.items()}, "  ")
    click.echo()
    _print_peers(found.peers)
    _print_routers([router for router in found.routers if router.transitions])
    if found.advice:
        click.echo("\n".join(map(printable, ["", *found.advice] if found.peers else found.advice)))
