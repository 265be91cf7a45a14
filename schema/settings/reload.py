"""Which of a reloaded file's settings take effect. A reload never lowers protection silently."""

import logging
from collections.abc import Iterator
from dataclasses import replace

from schema.settings.confinement import readers, vrfs_of_target
from schema.settings.model import Settings
from schema.settings.serving import Snmp, Target, Web

log = logging.getLogger(__name__)


def reloaded(new: Settings, running: Settings) -> Settings:
    """What cannot change while running stays as it is, with a warning."""
    kept = replace(
        new,
        bgp=replace(new.bgp, listen=running.bgp.listen),
        bmp=new.bmp if new.bmp.listen == running.bmp.listen else running.bmp,
        snmp=replace(new.snmp, listen=running.snmp.listen, engine_id=running.snmp.engine_id),
        database=running.database,
        name=running.name,
        metrics=running.metrics,
        web=replace(new.web, listen=running.web.listen),
    )
    kept.refuse_exposure()
    if kept != new:
        log.warning("database, name, snmp.engine_id and the listen addresses change only at a restart")
    kept = replace(
        kept, web=_protected_web(kept.web, running.web), snmp=_protected_snmp(kept.snmp, running.snmp)
    )
    for warning in _lowered(kept, running):
        log.warning("%s", warning)
    return kept


def _protected_web(web: Web, running: Web) -> Web:
    if running.listen and running.certificate and not web.certificate:
        log.warning("web.certificate and key are gone; the web view keeps to TLS until a restart")
        web = replace(web, certificate=running.certificate, key=running.key)
    if running.listen and not running.is_open and not web.users:
        log.warning("no [[web.user]] is left, so nobody is let in; after a restart, anyone on this host is")
        web = replace(web, had_users=True)
    return web


def _protected_snmp(snmp: Snmp, running: Snmp) -> Snmp:
    if not running.is_open and not snmp.communities and not snmp.users:
        log.warning("no SNMP community or user is left, so nobody is answered; after a restart, 'public' is")
        snmp = replace(snmp, had_pollers=True)
    return replace(snmp, targets=tuple(_protected_target(one, snmp, running) for one in snmp.targets))


def _protected_target(target: Target, snmp: Snmp, running: Snmp) -> Target:
    """One whose community has lost its entry would get every customer's notifications."""
    if target.community is None or any(one.name == target.community for one in snmp.communities):
        return target
    before = next((one for one in running.targets if one.community == target.community), target)
    vrfs = vrfs_of_target(running, before)
    if vrfs is not None:
        log.warning(
            "the community of snmp.target %s has no entry now; it stays confined only until a restart",
            target.address,
        )
    return replace(target, former_vrfs=vrfs)


def _lowered(new: Settings, running: Settings) -> Iterator[str]:
    """What the file asks for in so many words. It takes effect."""
    web_users = {user.name: user for user in running.web.users}
    for web_user in new.web.users:
        if (was := web_users.get(web_user.name)) and (more := _more_vrfs(web_user.vrfs, was.vrfs)):
            yield f"web.user {web_user.name!r} {more}"
    users = {user.name: user for user in running.snmp.users}
    for user in new.snmp.users:
        if old := users.get(user.name):
            if more := _more_vrfs(user.vrfs, old.vrfs):
                yield f"snmp.user {user.name!r} {more}"
            if old.priv and not user.priv:
                yield f"snmp.user {user.name!r} is now answered unencrypted"
    for number, community in enumerate(new.snmp.communities, 1):
        before = [one for one in running.snmp.communities if one.name == community.name]
        widened = [_more_vrfs(community.vrfs, one.vrfs) for one in before]
        if widened and all(widened):
            yield f"snmp.community {number} {widened[0]}"
        if before and community.allow is None and all(one.allow is not None for one in before):
            yield f"snmp.community {number} is now taken from any address"
    yield from _targets_widened(new, running)


def _targets_widened(new: Settings, running: Settings) -> Iterator[str]:
    """Of notifications, and of routes."""
    targets = {one.address: vrfs_of_target(running.snmp, one) for one in running.snmp.targets}
    for target in new.snmp.targets:
        if more := _more_vrfs(vrfs_of_target(new.snmp, target), targets.get(target.address)):
            yield f"snmp.target {target.address} {more}"
    confined = {name for _, names in readers(running) for name in names or ()}
    before = {vrf.name: vrf.targets for vrf in running.vrfs if vrf.name in confined}
    for vrf in new.vrfs:
        if added := sorted({*vrf.targets} - {*before.get(vrf.name, vrf.targets)}):
            yield f"those who are confined to {vrf.name} now also see the routes of {', '.join(added)}"


def _more_vrfs(now: frozenset[str] | None, before: frozenset[str] | None) -> str | None:
    if before is None or (now is not None and now <= before):
        return None
    return "now sees every VRF" if now is None else f"now also sees {', '.join(sorted(now - before))}"
