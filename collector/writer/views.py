"""Which of a monitored peer's two views is kept, and the signs that its router does not keep it whole."""

from typing import NamedTuple

from collector.wire.update import Update
from collector.writer.rib import RibTransaction
from schema.records import Peer, Router


class ViewChoice(NamedTuple):
    """Whether a BMP UPDATE is of the view that is kept, and what it replaces."""

    is_kept: bool
    superseded: int = 0  # the families whose post-policy routes this UPDATE begins to replace


def choose_view(peer: Peer, update: Update, post_policy: bool) -> ViewChoice:
    """For each family: pre-policy once a route is announced in it, and until then post-policy.

    A withdrawal or an End-of-RIB does not count, as a router that keeps no pre-policy table may send those.
    """
    families = update.families | (update.end_of_rib.bit if update.end_of_rib else 0)
    if post_policy:
        if peer.pre_policy and not families & ~peer.pre_policy and (families or update.problems):
            return ViewChoice(False)
        if update.families & ~peer.post_policy:
            peer.post_policy |= _announced(update) & ~peer.pre_policy
        return ViewChoice(True)
    if not families & ~peer.pre_policy:
        return ViewChoice(True)
    announced = _announced(update)
    superseded = announced & peer.post_policy
    peer.pre_policy |= announced
    peer.post_policy &= ~announced
    return ViewChoice(bool(families & ~peer.post_policy), superseded)


def _announced(update: Update) -> int:
    return sum({route[0].family.bit for route in update.announced + update.unreadable})


def _is_a_change(peer: Peer, update: Update) -> bool:
    """Whether it has routes of a family whose first table has ended."""
    if update.families & peer.end_of_rib:
        return True
    return bool(update.families) and not peer.loading and peer.last_update_at is not None


def note_kept(
    rib: RibTransaction, peer: Peer, router: Router, update: Update, buckets: list[int], post_policy: bool
) -> None:
    """Call it before the UPDATE is applied."""
    if update.is_any_end_of_rib:
        peer.no_first_table = False
    if not post_policy and not router.pre_policy_changes:
        router.pre_policy_changes = _is_a_change(peer, update)
    announced = peer.pre_policy | peer.post_policy
    peer.only_withdrawals &= ~announced
    for (nlri, _), bucket in zip(update.withdrawn, buckets, strict=False):
        if peer.up and not announced & nlri.family.bit and not rib.copies_from(peer, nlri, bucket):
            peer.only_withdrawals |= nlri.family.bit


def note_skipped(rib: RibTransaction, peer: Peer, router: Router, update: Update, buckets: list[int]) -> None:
    """For a post-policy UPDATE. Some routers send the first table pre-policy, and then only these."""
    if router.pre_policy_changes or peer.post_policy_ahead or not _is_a_change(peer, update):
        return
    bucket = iter(buckets)
    for nlri, _ in update.withdrawn:
        peer.post_policy_ahead |= bool(rib.copies_from(peer, nlri, next(bucket)))
    for nlri, _, _ in update.announced:  # a policy may rewrite attributes, but it adds no route or tunnel
        held = rib.copies_from(peer, nlri, next(bucket))
        peer.post_policy_ahead |= all(copy.pmsi != update.pmsi for copy in held)
