"""Transport, logistics and telecoms."""

import cvxpy as cp
import numpy as np

from .case import Case, Data, First, Second, demands, distances, network


def facility_location() -> Case:
    """Open some of 12 warehouses, and serve 25 towns from them."""
    rng, sites, towns = np.random.default_rng(201), 12, 25
    freight = 0.12 * distances(rng, sites, towns, 600)
    rent, room = rng.uniform(2e5, 5e5, sites), rng.uniform(15_000, 35_000, sites)

    def first() -> First:
        opened = cp.Variable(sites, boolean=True)
        return opened, rent @ opened, []

    def second(opened: cp.Variable, tonnes: Data) -> Second:
        sent, lost = cp.Variable((sites, towns), nonneg=True), cp.Variable(towns, nonneg=True)
        rules = [sent.sum(axis=1) <= cp.multiply(room, opened), sent.sum(axis=0) + lost == tonnes]
        return cp.sum(cp.multiply(freight, sent)) + 150 * cp.sum(lost), rules

    return Case(first, second, demands(rng, rng.uniform(500, 4000, towns), 8, 0.25))


def multicommodity_flow() -> Case:
    """Book capacity on 100 freight lanes, which goods from eight origins share."""
    rng, nodes, goods = np.random.default_rng(202), 30, 8
    links = network(rng, nodes, 20)
    lanes, km = np.hstack([links, -links]), np.tile(rng.uniform(60, 500, 50), 2)
    origins = rng.choice(nodes, goods, replace=False)

    def first() -> First:
        booked = cp.Variable(100, nonneg=True)
        return booked, 0.06 * km @ booked, []

    def second(booked: cp.Variable, tonnes: Data) -> Second:
        flow, spot = cp.Variable((goods, 100), nonneg=True), cp.Variable(100, nonneg=True)
        rules = [flow.sum(axis=0) <= booked + spot]
        for good, origin in enumerate(origins):
            wanted = tonnes[good * nodes : (good + 1) * nodes]
            rules.append(lanes @ flow[good] == wanted - np.eye(nodes)[origin] * cp.sum(wanted))
        return 0.02 * cp.sum(flow @ km) + 0.15 * km @ spot, rules

    return Case(first, second, demands(rng, rng.uniform(2, 40, goods * nodes), 20, 0.4))


def pipeline_capacity() -> Case:
    """Size 60 gas pipes so that every nomination can be delivered: no complete recourse."""
    rng, nodes, terminals = np.random.default_rng(203), 40, 4
    pipes, km = network(rng, nodes, 20), rng.uniform(20, 180, 60)
    entries = np.eye(nodes)[:, :: nodes // terminals]
    rows = demands(rng, rng.uniform(5, 60, nodes), 80, 0.3)
    most = 0.3 * rows.sum(axis=1).max()

    def first() -> First:
        size = cp.Variable(60, nonneg=True)
        return size, 900 * km @ size, []

    def second(size: cp.Variable, gigawatt_hours: Data) -> Second:
        flow, landed = cp.Variable(60), cp.Variable(terminals, bounds=[0, most])
        rules = [pipes @ flow + entries @ landed == gigawatt_hours, cp.abs(flow) <= size]
        return 365 * np.array([300, 340, 410, 520]) @ landed, rules

    return Case(first, second, rows)


def backbone_bandwidth() -> Case:
    """Spread a budget over 40 links, to block the least traffic of 45 pairs with four routes each."""
    rng, links, pairs = np.random.default_rng(204), 40, 45
    uses = np.zeros((links, 4 * pairs))
    for route in uses.T:
        route[rng.choice(links, rng.integers(2, 6), replace=False)] = 1
    serves = np.repeat(np.eye(pairs), 4, axis=1)

    def first() -> First:
        gigabits = cp.Variable(links, nonneg=True)
        return gigabits, 0, [cp.sum(gigabits) <= 2250]

    def second(gigabits: cp.Variable, traffic: Data) -> Second:
        routed, blocked = cp.Variable(4 * pairs, nonneg=True), cp.Variable(pairs, nonneg=True)
        return cp.sum(blocked), [uses @ routed <= gigabits, serves @ routed + blocked == traffic]

    return Case(first, second, demands(rng, rng.uniform(2, 40, pairs), 12, 0.5))


def cloud_reservations() -> Case:
    """Reserve servers in 12 regions for 30 markets, within a limit on mean latency."""
    rng, regions, markets = np.random.default_rng(205), 12, 30
    delay, price = 5 + distances(rng, regions, markets, 6000) / 70, rng.uniform(0.2, 0.35, regions)

    def first() -> First:
        reserved = cp.Variable(regions, nonneg=True)
        return reserved, price @ reserved, []

    def second(reserved: cp.Variable, requests: Data) -> Second:
        served = cp.Variable((regions, markets), nonneg=True)
        rented = cp.pos(served.sum(axis=1) / 800 - reserved)
        rules = [served.sum(axis=0) == requests]
        rules += [cp.sum(cp.multiply(delay, served)) <= 1.3 * delay.min(axis=0) @ requests]
        return 2.6 * price @ rented, rules

    return Case(first, second, demands(rng, rng.uniform(2e4, 4e5, markets), 100, 0.4))


def bike_sharing() -> Case:
    """Place whole bicycles at 16 stations, and move some by van once demand is known."""
    rng, stations = np.random.default_rng(206), 16
    van = 0.4 + 0.3 * distances(rng, stations, stations, 8)

    def first() -> First:
        bikes = cp.Variable(stations, integer=True, bounds=[0, 40])
        return bikes, 0.5 * cp.sum(bikes), [cp.sum(bikes) <= 270]

    def second(bikes: cp.Variable, riders: Data) -> Second:
        moved = cp.Variable((stations, stations), nonneg=True)
        ready = bikes + moved.sum(axis=0) - moved.sum(axis=1)
        cost = cp.sum(cp.multiply(van, moved)) + 3 * cp.sum(cp.pos(riders - ready))
        return cost, [moved.sum(axis=1) <= bikes]

    rows = rng.poisson(demands(rng, rng.uniform(5, 28, stations), 25, 0.3))
    return Case(first, second, rows.astype(float))


def truck_hire() -> Case:
    """Contract trucks on eight routes, and hire whole extra ones on the day: integer recourse."""
    rng, routes = np.random.default_rng(207), 8
    rate = rng.uniform(400, 1100, routes)

    def first() -> First:
        owned = cp.Variable(routes, integer=True, nonneg=True)
        return owned, rate @ owned, [cp.sum(owned) <= 36]

    def second(owned: cp.Variable, pallets: Data) -> Second:
        hired = cp.Variable(routes, integer=True, nonneg=True)
        late = cp.Variable(routes, nonneg=True)
        rules = [33 * (owned + hired) + late >= pallets, cp.sum(hired) <= 10]
        return 1.6 * rate @ hired + 90 * cp.sum(late), rules

    return Case(first, second, demands(rng, rng.uniform(60, 280, routes), 10, 0.25).round())


def server_location() -> Case:
    """Open edge servers, and give each client who turns up to one of them: binary recourse."""
    rng, sites, clients = np.random.default_rng(208), 5, 20
    income, load = rng.integers(5, 26, (sites, clients)), rng.integers(5, 26, clients)
    rent = rng.integers(40, 80, sites)

    def first() -> First:
        opened = cp.Variable(sites, boolean=True)
        return opened, rent @ opened, []

    def second(opened: cp.Variable, present: Data) -> Second:
        given, excess = cp.Variable((sites, clients), boolean=True), cp.Variable(sites, nonneg=True)
        rules = [given.sum(axis=0) == present, given @ load <= 120 * opened + excess]
        return 1000 * cp.sum(excess) - cp.sum(cp.multiply(income, given)), rules

    return Case(first, second, rng.binomial(1, 0.5, (8, clients)).astype(float))


def relief_supplies() -> Case:
    """Stock six depots before a storm spoils some of it, written with dictionaries of scalars."""
    rng, depots, towns = np.random.default_rng(209), range(6), range(12)
    km = distances(rng, 6, 12, 300)
    rows = np.hstack([demands(rng, rng.uniform(1e3, 2e4, 12), 10, 0.8), rng.beta(6, 1, (10, 6))])

    def first() -> First:
        kits = {d: cp.Variable(nonneg=True) for d in depots}
        return kits, 25 * sum(kits.values()), [kits[d] <= 45_000 for d in depots]

    def second(kits: dict, data: Data) -> Second:
        sent = {(d, t): cp.Variable(nonneg=True) for d in depots for t in towns}
        unmet = {t: cp.Variable(nonneg=True) for t in towns}
        rules = [sum(sent[d, t] for t in towns) <= data[12 + d] * kits[d] for d in depots]
        rules += [sum(sent[d, t] for d in depots) + unmet[t] >= data[t] for t in towns]
        return sum(0.05 * km[key] * sent[key] for key in sent) + 200 * sum(unmet.values()), rules

    return Case(first, second, rows)


MODELS = (
    facility_location,
    multicommodity_flow,
    pipeline_capacity,
    backbone_bandwidth,
    cloud_reservations,
    bike_sharing,
    truck_hire,
    server_location,
    relief_supplies,
)
