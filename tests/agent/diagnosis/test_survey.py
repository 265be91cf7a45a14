"""The agent's survey pauses, and looks again only at what changed. Neither may alter what it finds."""

import random

import pytest

from agent.diagnosis import survey
from collector.lab.simulation import simulate
from schema.bgp.protocol import Family
from schema.network.loading import load_network
from schema.records import Change, Kind
from schema.store import queries
from tests.simulator.healthy import healthy_network
from tests.simulator.mistakes import MISTAKES, plant


@pytest.mark.sampled
@pytest.mark.parametrize("seed", range(24))
def test_a_survey_of_a_changing_network_ends_as_a_fresh_one_does(make_lab, monkeypatch, seed):
    monkeypatch.setattr(survey, "_SLICE", 1)
    chance, healthy = random.Random(seed), healthy_network(seed)
    faulty = plant(healthy, chance.choice(list(MISTAKES)), seed) or healthy
    lab = make_lab("settle_seconds = 0").table(*simulate(faulty).updates, families=tuple(Family))
    network = lab.query(load_network, lab.settings)
    rows = lab.query(lambda connection: [row for some in queries.routes(connection) for row in some])

    def change_a_pe():
        """All the routes of one RD go, or some of them, or they come back."""
        rd, kind = chance.choice(rows).rd, chance.choice([Kind.WITHDRAWN, Kind.ANNOUNCED, Kind.ANNOUNCED])
        share = chance.choice([1, 0.3])
        for row in rows:
            if row.rd == rd and chance.random() < share:
                network.rib.merger.apply(Change(0, row.peer_id, 0.0, kind, False, None, None, None, row))

    def catch_up(between_slices):
        names = network.watchers.take_touched() | survey.vrfs_changed(network, changes.take())
        for _ in running.update(names):
            between_slices()

    changes = network.watch()
    running = survey.Survey(network)
    for _ in range(12):
        change_a_pe()
        catch_up(lambda: chance.random() < 0.3 and change_a_pe())
        catch_up(lambda: None)
        fresh = survey.Survey(network)
        list(fresh.update(network.vrfs))
        assert running.conditions().keys() == fresh.conditions().keys()
