"""A RIB that holds chosen copies of another's routes."""

from schema.network.loading import load_network
from schema.rib.memory import MemoryRib
from tests.support import BLUE, PE1, RED, RR, RR2, ipmsi, join


def held_and_whole(lab):
    whole = lab.query(load_network, lab.settings)
    return MemoryRib(lab.settings, whole.sessions), whole


def test_the_best_of_the_chosen_copies_places_a_route(make_lab):
    rib, (route,) = held_and_whole(make_lab("").table(ipmsi(), peer=RR).table(ipmsi(targets=[RED]), peer=RR2))
    rib.merger.hold(route, tuple(copy for copy in route.copies if copy != route.best), None)
    assert (route.vrfs, rib.lookups.find(route.nlri).vrfs) == ((BLUE,), (RED,))
    rib.merger.hold(route, route.copies, None)
    assert list(rib.vrfs) == [BLUE]
    rib.merger.hold(route, (), None)
    assert (list(rib.lookups), list(rib.vrfs), list(rib.sites), list(rib.pes)) == ([], [], [], [])


def test_a_join_stays_in_its_chosen_vrfs_whatever_its_upstream_pe_does(make_lab):
    rib, whole = held_and_whole(make_lab("").table(ipmsi(PE1), join()))
    advert, request = sorted(whole, key=lambda route: route.nlri.type)
    rib.merger.hold(request, request.copies, (RED,))
    own, changes = rib.lookups.find(request.nlri), rib.lookups.watchers.watch()
    rib.merger.hold(advert, advert.copies, None)
    assert own.vrfs == (RED,) and own not in changes.routes
    rib.merger.hold(request, request.copies, (BLUE,))
    assert own.vrfs == (BLUE,) and changes.routes[own].vrfs == (RED,)
