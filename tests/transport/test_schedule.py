"""The flow against independent statements of it, on made-up networks."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxplan.transport.network import Everywhere, Network, Routes
from jaxplan.transport.outlook import Outlook
from jaxplan.transport.schedule import schedule
from tests.transport.networks import (
    by_brute_force,
    by_cvxpy,
    legs_of,
    made_up,
    objective,
    supplied_by,
)

KINDS = pytest.mark.parametrize("durable", [True, False], ids=["durable", "single-use"])


def plain(stock, days, routes, *, durable=True, **fields):
    """With no floors or closed days, and all the stock there from the start."""
    receipts = np.zeros((days, len(stock)))
    receipts[0] = stock
    floors, open_days = np.zeros((days, len(stock) - 1)), np.ones(days, dtype=bool)
    return Network(durable, receipts, floors, routes, open_days, **fields)


def loads(found):
    """Day, source, destination and units."""
    flows = found.flows
    return list(zip(flows.day, flows.source, flows.destination, flows.units, strict=True))


@KINDS
@pytest.mark.parametrize("seed", range(12))
def test_the_objective_is_that_of_cvxpy(seed, durable):
    network, outlook = made_up(seed, durable=durable)
    found = schedule(network, outlook)
    assert_allclose(objective(network, outlook, found.flows), by_cvxpy(network, outlook), rtol=1e-6)


@KINDS
@pytest.mark.parametrize("seed", range(10))
def test_the_objective_is_that_of_brute_force(seed, durable):
    network, outlook = made_up(seed, durable=durable, regions=2, days=3, pack=2, most=6)
    flows = schedule(network, outlook).flows
    most = int(flows.units.sum() / network.pack) + 2
    assert_allclose(objective(network, outlook, flows), by_brute_force(network, outlook, most))


@KINDS
@pytest.mark.parametrize("seed", range(12))
def test_every_load_can_be_carried_out(seed, durable):
    futures = 100 if seed % 4 == 0 else None
    network, outlook = made_up(100 + seed, durable=durable, regions=6, days=14, futures=futures)
    flows, held, *_ = schedule(network, outlook)
    legs = zip(flows.day, flows.source, flows.destination, flows.arrives - flows.day, strict=True)
    assert set(legs) <= set(legs_of(network)) and network.open_days[flows.day].all()
    assert (flows.units > 0).all() and not (flows.units % network.pack).any()

    supplied, day = supplied_by(network, flows), np.arange(len(held))[:, None]
    assert (supplied >= np.pad(network.floors, ((0, 0), (0, 1))) - 1e-9).all()
    used = np.minimum(held[:, :-1], outlook.mean()).sum(axis=1) * (not durable)
    on_the_road = ((flows.day <= day) & (day < flows.arrives)) @ flows.units
    accounted = held.sum(axis=1) + on_the_road + used.cumsum() - used
    assert_allclose(accounted, network.receipts.sum(axis=1).cumsum())


@KINDS
@pytest.mark.parametrize("seed", range(2))
def test_many_futures_lose_little_to_their_quantiles(seed, durable):
    network, _ = made_up(seed, durable=durable, regions=3, days=6, pack=1, most=200)
    rng = np.random.default_rng(seed)
    demand = rng.lognormal(4, 0.5, (80, 1, 3)) * np.linspace(0.5, 1.5, 6)[:, None]
    network = replace(network, floors=0 * network.floors)
    outlook = Outlook(demand, np.full(80, 1 / 80))
    assert not outlook.is_small
    found = objective(network, outlook, schedule(network, outlook).flows)
    assert found <= 1.03 * by_cvxpy(network, outlook, whole=False)


@pytest.mark.parametrize("seed", range(3))
def test_worth_is_what_one_more_unit_saves(seed):
    network, outlook = made_up(2 * seed + 1, durable=True, regions=3, days=5, pack=1)
    network = replace(network, floors=0 * network.floors)
    worth, least = schedule(network, outlook).worth, by_cvxpy(network, outlook, whole=False)
    assert worth.any()
    for cell in [(0, 0), (0, 3), (1, 1), (2, 2), (3, 3), (4, 0)]:
        receipts = network.receipts.copy()
        receipts[cell] += 1
        saved = least - by_cvxpy(replace(network, receipts=receipts), outlook, whole=False)
        assert_allclose(worth[cell], saved, atol=1e-6)


def test_a_margin_goes_where_demand_may_be_high():
    demand = np.array([[10, 10], [30, 10]])[:, None] * np.ones((1, 5, 1))
    network, outlook = plain([0, 0, 100], 5, Everywhere(2)), Outlook(demand, np.array([0.9, 0.1]))
    assert loads(schedule(network, outlook)) == [(0, 2, 0, 30), (0, 2, 1, 10)]
    # The last twenty units each save 0.1 on three days.
    assert loads(schedule(replace(network, least_gain=0.31), outlook))[0] == (0, 2, 0, 10)


@KINDS
def test_ties_go_to_even_shares(durable):
    demand = np.array([[100.0, 300.0]])
    found = schedule(plain([0, 0, 200], 1, Everywhere(), durable=durable), Outlook.certain(demand))
    assert_allclose(found.held[0], [50, 150, 0])


def test_ties_go_to_the_cheap_route():
    for cost, source in (([1.0, 9.0], 0), ([9.0, 1.0], 1)):
        routes = Routes(np.array([0, 1]), np.array([2, 2]), np.array([1, 1]), np.array(cost))
        outlook = Outlook.certain(np.tile([0.0, 0.0, 5.0], (3, 1)))
        assert loads(schedule(plain([9, 9, 0, 0], 3, routes), outlook)) == [(0, source, 2, 5)]


def test_a_growing_need_gets_one_load_a_week_and_stock_in_place_stays():
    demand = np.stack([np.arange(14.0), np.full(14, 5.0)], axis=1)
    found = schedule(plain([0, 5, 100], 14, Everywhere()), Outlook.certain(demand))
    assert loads(found) == [(0, 2, 0, 6), (7, 2, 0, 7)]
