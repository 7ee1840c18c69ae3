"""Finance, revenue management, economics, staffing and health."""

import cvxpy as cp
import numpy as np

from .case import Case, Data, First, Second, demands, distances, persistent


def portfolio_cvar() -> Case:
    """Invest ten million in 300 shares, trading mean loss against CVaR over 250 months."""
    rng, shares, count = np.random.default_rng(401), 300, 250
    factors = 0.02 * rng.standard_t(5, (count, 6)) @ rng.normal(0.3, 0.5, (6, shares))
    returns = rng.uniform(0.002, 0.012, shares) + factors + rng.normal(0, 0.06, (count, shares))

    def first() -> First:
        held = cp.Variable(shares, bounds=[0, 3e5])
        return held, 0, [cp.sum(held) == 1e7]

    def second(held: cp.Variable, returns: Data) -> Second:
        return -returns @ held, []

    return Case(first, second, returns, risk=0.7, level=0.95)


def pension_bonds() -> Case:
    """Buy from 120 bonds to meet 30 years of uncertain pensions, with saving and borrowing."""
    rng, bonds, years, count = np.random.default_rng(402), 120, 30, 50
    year, maturity = np.arange(years)[:, None], np.arange(bonds) % years
    pays = rng.uniform(1, 6, bonds) * (year <= maturity) + 100 * (year == maturity)
    price = 1.035 ** -(year[:, 0] + 1.0) @ pays * rng.normal(1, 0.004, bonds)
    inflation = np.cumprod(1.02 + 0.015 * persistent(rng, count, years, 0.7), axis=1)

    def first() -> First:
        bought = cp.Variable(bonds, nonneg=True)
        return bought, price @ bought, []

    def second(bought: cp.Variable, pensions: Data) -> Second:
        saved, owed = cp.Variable(years + 1, nonneg=True), cp.Variable(years + 1, nonneg=True)
        carried = 1.01 * saved[:-1] - 1.07 * owed[:-1]
        rules = [saved[1:] - owed[1:] == carried + pays @ bought - pensions]
        return 0.6 * owed[-1] - 0.2 * saved[-1], [*rules, saved[0] == 0, owed[0] == 0]

    return Case(first, second, 4e7 * 0.95**year.T * inflation)


def hotel_revenue() -> Case:
    """Allot 180 rooms among 336 stays, by arrival day, length and rate, with CVaR."""
    rng, days = np.random.default_rng(403), 28
    arrival, nights, rate = np.meshgrid(range(days), [1, 2, 3, 5], [95, 140, 210])
    arrival, nights, rate = arrival.ravel(), nights.ravel(), rate.ravel()
    occupies = 1.0 * ((np.arange(days)[:, None] - arrival) % days < nights)

    def first() -> First:
        allotted = cp.Variable(arrival.size, nonneg=True)
        return allotted, 0, [occupies @ allotted <= 180]

    def second(allotted: cp.Variable, requests: Data) -> Second:
        return -(rate * nights) @ cp.minimum(allotted, requests), []

    rows = rng.poisson(demands(rng, 2200 / (rate * nights), 25, 0.3)).astype(float)
    return Case(first, second, rows, risk=0.4, level=0.85)


def input_output() -> Case:
    """Expand 70 sectors of an economy with a dense table of inputs, in millions of euros."""
    rng, sectors = np.random.default_rng(404), 70
    inputs = rng.lognormal(0, 2, (sectors, sectors))
    inputs *= rng.uniform(0.3, 0.7, sectors) / inputs.sum(axis=0)
    final, capital = rng.lognormal(9, 1, sectors), rng.uniform(0.05, 0.25, sectors)
    net, wages = np.eye(sectors) - inputs, 0.6 * (1 - inputs.sum(axis=0))
    present = 0.9 * np.linalg.solve(net, final)

    def first() -> First:
        added = cp.Variable(sectors, nonneg=True)
        return added, capital @ added, []

    def second(added: cp.Variable, final: Data) -> Second:
        output, imports = cp.Variable(sectors, nonneg=True), cp.Variable(sectors, nonneg=True)
        rules = [net @ output + imports >= final, output <= present + added]
        return wages @ output + 1.4 * cp.sum(imports), rules

    return Case(first, second, demands(rng, final, 20, 0.12))


def strategic_stocks() -> Case:
    """Stock the goods of 120 sectors against outages, through a dense input-output table, with CVaR."""
    rng, sectors, count = np.random.default_rng(405), 120, 10
    inputs = rng.gamma(0.3, 1, (sectors, sectors))
    net = np.eye(sectors) - 0.55 * inputs / inputs.sum(axis=0)
    final = rng.lognormal(8, 1.2, sectors)
    outage = rng.uniform(0.1, 0.6, (count, sectors)) * (rng.random((count, sectors)) < 0.1)

    def first() -> First:
        stock = cp.Variable(sectors, nonneg=True)
        return stock, 0.08 * cp.sum(stock), [cp.sum(stock) <= 0.15 * final.sum()]

    def second(stock: cp.Variable, capacity: Data) -> Second:
        output, unmet = cp.Variable(sectors, nonneg=True), cp.Variable(sectors, nonneg=True)
        rules = [net @ output + stock + unmet >= final, output <= capacity, unmet <= final]
        return 2 * cp.sum(unmet), rules

    rows = 1.05 * np.linalg.solve(net, final) * (1 - outage)
    return Case(first, second, rows, risk=0.5, level=0.8)


def call_centre_shifts() -> Case:
    """Put whole agents on 66 shifts that cover a day's 48 half hours."""
    rng, slots = np.random.default_rng(406), np.arange(48)
    shifts = [(start, length) for length in (8, 12, 16) for start in range(0, 44, 2)]
    covers = np.array([(slots - start) % 48 < length for start, length in shifts], float).T
    pay = 20 + 11 * covers.sum(axis=0)

    def first() -> First:
        agents = cp.Variable(len(shifts), integer=True, nonneg=True)
        return agents, pay @ agents, []

    def second(agents: cp.Variable, needed: Data) -> Second:
        overtime, missing = cp.Variable(48, bounds=[0, 5]), cp.Variable(48, nonneg=True)
        rules = [covers @ agents + overtime + missing >= needed]
        return cp.sum(19 * overtime + 60 * missing), rules

    means = 8 + 70 * np.exp(-(((slots - 26) / 10) ** 2))
    return Case(first, second, rng.poisson(demands(rng, means, 25, 0.15)).astype(float))


def nurse_pool() -> Case:
    """Staff eight wards and a floating pool for 21 shifts, with agency nurses as the last resort."""
    rng, shape = np.random.default_rng(407), (8, 21)

    def first() -> First:
        ward, pool = cp.Variable(shape, nonneg=True), cp.Variable(21, nonneg=True)
        return (ward, pool), 310 * cp.sum(ward) + 350 * cp.sum(pool), [ward >= 2, pool <= 12]

    def second(staff: tuple, patients: Data) -> Second:
        ward, pool = staff
        floated, agency = cp.Variable(shape, nonneg=True), cp.Variable(shape, nonneg=True)
        needed = cp.reshape(patients, shape, order="C") / 4
        rules = [ward + 0.9 * floated + agency >= needed, floated.sum(axis=0) <= pool]
        return 720 * cp.sum(agency), rules

    beds = np.repeat(rng.uniform(14, 36, 8), 21)
    return Case(first, second, rng.poisson(demands(rng, beds, 30, 0.1)).astype(float))


def operating_rooms() -> Case:
    """Give ten operations of random length, in minutes, to four rooms that charge for overtime."""
    rng, rooms, operations = np.random.default_rng(408), 4, 10

    def first() -> First:
        opened = cp.Variable(rooms, boolean=True)
        placed = cp.Variable((rooms, operations), boolean=True)
        rules = [placed.sum(axis=0) == 1, placed <= opened[:, None]]
        return (opened, placed), np.array([4000, 4200, 4500, 5000]) @ opened, rules

    def second(plan: tuple, minutes: Data) -> Second:
        opened, placed = plan
        return 25 * cp.sum(cp.pos(placed @ minutes - 480 * opened)), []

    return Case(first, second, demands(rng, rng.uniform(50, 190, operations), 15, 0.3))


def clinic_appointments() -> Case:
    """Space 16 appointments against waiting and overtime, written patient by patient in scalars."""
    rng, patients = np.random.default_rng(409), 16

    def first() -> First:
        slots = [cp.Variable(nonneg=True) for _ in range(patients)]
        return slots, 0, [sum(slots) == 240]

    def second(slots: list, minutes: Data) -> Second:
        delays, rules = [0], []
        for patient, slot in enumerate(slots):
            delay = cp.Variable(nonneg=True)
            rules.append(delay >= delays[-1] + minutes[patient] - slot)
            delays.append(delay)
        return 0.5 * sum(delays[:-1]) + 4 * delays[-1], rules

    return Case(first, second, rng.gamma(4, rng.uniform(2.5, 4.5, patients), (40, patients)))


def ambulance_stations() -> Case:
    """Station whole ambulances at 12 bases, and send whole ones to calls: integer recourse."""
    rng, bases, districts = np.random.default_rng(410), 12, 20
    minutes = 2 + 1.3 * distances(rng, bases, districts, 25)

    def first() -> First:
        fleet = cp.Variable(bases, integer=True, bounds=[0, 4])
        return fleet, 6 * cp.sum(fleet), [cp.sum(fleet) <= 20]

    def second(fleet: cp.Variable, calls: Data) -> Second:
        sent = cp.Variable((bases, districts), integer=True, nonneg=True)
        missed = cp.Variable(districts, nonneg=True)
        rules = [sent.sum(axis=1) <= fleet, sent.sum(axis=0) + missed == calls]
        return cp.sum(cp.multiply(minutes, sent)) + 60 * cp.sum(missed), rules

    rows = rng.poisson(rng.uniform(0.2, 1.4, districts), (15, districts))
    return Case(first, second, rows.astype(float))


MODELS = (
    portfolio_cvar,
    pension_bonds,
    hotel_revenue,
    input_output,
    strategic_stocks,
    call_centre_shifts,
    nurse_pool,
    operating_rooms,
    clinic_appointments,
    ambulance_stations,
)
