"""Convex models that are not linear: quadratic, second-order cone and exponential cone."""

import cvxpy as cp
import numpy as np

from .case import Case, Data, First, Second, demands, distances, network, persistent


def quadratic_dispatch() -> Case:
    """Plan 15 generators for a day, with quadratic costs of fuel and of leaving the plan."""
    rng, units, hours = np.random.default_rng(501), 15, 24
    size, fuel = rng.uniform(80, 400, (units, 1)), rng.uniform(15, 50, units)
    curvature = rng.uniform(0.005, 0.04, units)

    def first() -> First:
        plan = cp.Variable((units, hours), nonneg=True)
        return plan, 0, [plan <= size, cp.abs(cp.diff(plan, axis=1)) <= 0.2 * size]

    def second(plan: cp.Variable, load: Data) -> Second:
        output, shed = cp.Variable((units, hours), nonneg=True), cp.Variable(hours, nonneg=True)
        cost = cp.sum(fuel @ output + curvature @ cp.square(output) + 1000 * shed)
        rules = [output <= size, output.sum(axis=0) + shed == load]
        return cost + 0.1 * cp.sum_squares(output - plan), rules

    load = size.sum() * (0.6 - 0.15 * np.cos(np.arange(hours) * np.pi / 12))
    return Case(first, second, demands(rng, load, 20, 0.08), solver="CLARABEL")


def quadratic_building_control() -> Case:
    """Buy a day's heating for ten rooms ahead, and then keep them near 21 °C in any weather."""
    rng, rooms, hours = np.random.default_rng(502), 10, 24
    walls = 0.86 * np.eye(rooms) + 0.04 * (np.eye(rooms, k=1) + np.eye(rooms, k=-1))
    leak, price = 1 - walls.sum(axis=1, keepdims=True), rng.uniform(0.15, 0.35, hours)

    def first() -> First:
        bought = cp.Variable(hours, nonneg=True)
        return bought, price @ bought, []

    def second(bought: cp.Variable, outside: Data) -> Second:
        kilowatts = cp.Variable((rooms, hours), bounds=[0, 5])
        degrees = cp.Variable((rooms, hours + 1))
        later = walls @ degrees[:, :-1] + 0.5 * kilowatts + leak @ outside[None, :]
        extra = cp.pos(kilowatts.sum(axis=0) - bought)
        cost = 0.2 * cp.sum_squares(degrees - 21) + 0.6 * cp.sum(extra)
        return cost, [degrees[:, 0] == 19, degrees[:, 1:] == later]

    return Case(first, second, 4 + 4 * persistent(rng, 25, hours, 0.95), solver="CLARABEL")


def cone_feeder() -> Case:
    """Size solar inverters on a feeder of 33 buses, by the cone relaxation of branch flow, per unit."""
    rng, lines = np.random.default_rng(503), 32
    resistance, reactance = rng.uniform(0.002, 0.02, (2, lines))
    feeds = np.zeros((lines, lines))
    for line in range(1, lines):
        feeds[rng.integers(max(0, line - 3), line), line] = 1

    def first() -> First:
        size = cp.Variable(lines, bounds=[0, 0.05])
        return size, 320 * cp.sum(size), []

    def second(size: cp.Variable, data: Data) -> Second:
        real, reactive, support = (cp.Variable(lines) for _ in range(3))
        current, voltage, solar = (cp.Variable(lines, nonneg=True) for _ in range(3))
        load, sun, upstream = data[:-1], data[-1], feeds.T @ voltage + np.eye(lines)[0]
        drop = 2 * (cp.multiply(resistance, real) + cp.multiply(reactance, reactive))
        rules = [
            real - cp.multiply(resistance, current) == feeds @ real + load - solar,
            reactive - cp.multiply(reactance, current) == feeds @ reactive + 0.5 * load - support,
            voltage == upstream - drop + cp.multiply(resistance**2 + reactance**2, current),
            cp.SOC(current + upstream, cp.vstack([2 * real, 2 * reactive, current - upstream])),
            cp.norm(cp.vstack([solar, support]), axis=0) <= size,
            solar <= sun * size,
            voltage >= 0.93**2,
        ]
        return 900 * cp.pos(real[0]) + 900 * resistance @ current, rules

    load = demands(rng, rng.uniform(0.004, 0.02, lines), 25, 0.25)
    return Case(first, second, np.hstack([load, rng.beta(2, 3, (25, 1))]), solver="CLARABEL")


def cone_depot_placement() -> Case:
    """Place six depots on a map, for the least distance to the day's 60 jobs and to one another."""
    rng, depots, jobs, days = np.random.default_rng(504), 6, 60, 50
    serves = np.repeat(np.eye(depots), jobs // depots, axis=0)
    places = serves @ rng.uniform(0, 200, (depots, 2)) + rng.normal(0, 18, (days, jobs, 2))

    def first() -> First:
        spot = cp.Variable((depots, 2))
        return spot, 4 * cp.sum(cp.norm(cp.diff(spot, axis=0), axis=1)), []

    def second(spot: cp.Variable, places: Data) -> Second:
        km = cp.norm(serves @ spot - cp.reshape(places, (jobs, 2), order="C"), axis=1)
        return cp.sum(1.2 * km + 2 * cp.pos(km - 30)), []

    return Case(first, second, places.reshape(days, -1), solver="CLARABEL")


def log_utility_savings() -> Case:
    """Split 100 thousand between spending now and 40 funds, for the most log utility."""
    rng, funds, count = np.random.default_rng(505), 40, 150

    def first() -> First:
        held, spent = cp.Variable(funds, nonneg=True), cp.Variable()
        return held, -cp.log(spent), [cp.sum(held) + spent == 100, held <= 10]

    def second(held: cp.Variable, growth: Data) -> Second:
        spent = cp.Variable()
        return -0.95 * cp.log(spent), [spent <= growth @ held + 15]

    growth = demands(rng, rng.uniform(1.1, 1.5, funds), count, 0.4)
    return Case(first, second, growth, solver="CLARABEL")


def log_utility_radio() -> Case:
    """Lease spectrum for eight masts, and share it fairly among 40 users whose signals fade."""
    rng, masts, users, count = np.random.default_rng(506), 8, 40, 25
    signal = 20 / (0.2 + distances(rng, masts, users, 4)) ** 3.5
    bits = np.log2(1 + signal.ravel() * rng.exponential(size=(count, masts * users)))

    def first() -> First:
        megahertz = cp.Variable(masts, bounds=[0, 100])
        return megahertz, 0.12 * cp.sum(megahertz), []

    def second(megahertz: cp.Variable, bits: Data) -> Second:
        given = cp.Variable((masts, users), nonneg=True)
        rate = cp.multiply(cp.reshape(bits, (masts, users), order="C"), given).sum(axis=0)
        return -cp.sum(cp.log(rate)), [given.sum(axis=1) <= megahertz]

    return Case(first, second, bits, solver="CLARABEL")


def quadratic_road_congestion() -> Case:
    """Widen 100 roads for morning traffic into a centre, at a delay quadratic in the overload."""
    rng, nodes = np.random.default_rng(507), 30
    links = network(rng, nodes, 20)
    roads, minutes = np.hstack([links, -links])[1:], np.tile(rng.uniform(2, 12, 50), 2)

    def first() -> First:
        added = cp.Variable(100, bounds=[0, 1800])
        return added, 0.5 * minutes @ added, []

    def second(added: cp.Variable, cars: Data) -> Second:
        flow = cp.Variable(100, nonneg=True)
        delay = minutes @ flow + minutes @ cp.square(cp.pos(flow - 900 - added)) / 600
        return 0.3 * delay, [roads @ flow == -cars]

    rows = demands(rng, rng.uniform(100, 600, nodes - 1), 30, 0.25)
    return Case(first, second, rows, solver="CLARABEL")


MODELS = (
    quadratic_dispatch,
    quadratic_building_control,
    quadratic_road_congestion,
    cone_feeder,
    cone_depot_placement,
    log_utility_savings,
    log_utility_radio,
)
