"""Power and heat, in MW, MWh and euros."""

import cvxpy as cp
import numpy as np

from .case import Case, Data, First, Second, demands, network, persistent


def _daily(hours: int, peak: int) -> np.ndarray:
    return np.cos(2 * np.pi * (np.arange(hours) - peak) / 24)


def _sun(rng: np.random.Generator, count: int, hours: int) -> np.ndarray:
    clear = np.clip(0.7 + 0.2 * persistent(rng, count, hours, 0.9), 0.1, 1)
    return clear * np.maximum(_daily(hours, 12), 0)


def _wind(rng: np.random.Generator, count: int, hours: int) -> np.ndarray:
    speed = 7.5 + 3 * persistent(rng, count, hours, 0.95)
    return np.clip((speed**3 - 3**3) / (12**3 - 3**3), 0, 1)


def capacity_expansion() -> Case:
    """Wind, solar, two kinds of gas plant and storage for a country, on three weeks of hours."""
    rng, hours, years = np.random.default_rng(101), 504, 4
    load = 42_000 + 9000 * _daily(hours, 15) + 2000 * persistent(rng, years, hours, 0.9)
    rows = np.hstack([load, _wind(rng, years, hours), _sun(rng, years, hours)])

    def first() -> First:
        built = cp.Variable(5, nonneg=True)
        return built, np.array([125e3, 48e3, 95e3, 52e3, 70e3]) @ built, [built[0] <= 90_000]

    def second(built: cp.Variable, data: Data) -> Second:
        load, wind, sun = data[:hours], data[hours : 2 * hours], data[2 * hours :]
        base, peak, charge, release, lost = (cp.Variable(hours, nonneg=True) for _ in range(5))
        stored = cp.Variable(hours + 1, nonneg=True)
        rules = [
            built[0] * wind + built[1] * sun + base + peak + release + lost >= load + charge,
            base <= built[2],
            peak <= built[3],
            charge + release <= built[4],
            stored <= 4 * built[4],
            cp.diff(stored) == 0.93 * charge - release / 0.93,
            stored[0] == stored[-1],
        ]
        return 8760 / hours * cp.sum(95 * base + 150 * peak + 8000 * lost), rules

    return Case(first, second, rows)


def factory_battery() -> Case:
    """Size a roof's panels and a battery against a tariff with a peak charge, on 12 sample weeks."""
    rng, hours, weeks = np.random.default_rng(102), 168, 12
    load = (1.2 + 0.5 * _daily(hours, 13)) * demands(rng, np.ones(hours), weeks, 0.15)
    tariff = np.where(_daily(hours, 15) > 0, 210, 120)

    def first() -> First:
        panels, power, energy = (cp.Variable(nonneg=True) for _ in range(3))
        cost = 85_000 * panels + 22_000 * power + 24_000 * energy
        return (panels, power, energy), cost, [panels <= 3]

    def second(sizes: tuple, data: Data) -> Second:
        panels, power, energy = sizes
        flow, level = cp.Variable(hours), cp.Variable(hours + 1, nonneg=True)
        bought = cp.pos(data[:hours] - panels * data[hours:] + flow)
        rules = [cp.abs(flow) <= power, level <= energy, level[0] == level[-1]]
        rules += [cp.diff(level) <= flow - 0.05 * cp.abs(flow)]
        return 52 * (tariff @ bought + 1800 * cp.max(bought)), rules

    return Case(first, second, np.hstack([load, _sun(rng, weeks, hours)]))


def wind_farm_bidding() -> Case:
    """Day-ahead offers for wind with storage, under random prices and imbalance charges, with CVaR."""
    rng, hours, days = np.random.default_rng(103), 24, 90
    price = (70 + 25 * _daily(hours, 18)) * np.exp(0.3 * persistent(rng, days, hours, 0.8))

    def first() -> First:
        offer = cp.Variable(hours, nonneg=True)
        return offer, 0, [offer <= 150]

    def second(offer: cp.Variable, data: Data) -> Second:
        price, wind = data[:hours], data[hours:]
        over, under = cp.Variable(hours, nonneg=True), cp.Variable(hours, nonneg=True)
        charge, release = cp.Variable(hours, bounds=[0, 30]), cp.Variable(hours, bounds=[0, 30])
        level = 60 + cp.cumsum(0.9 * charge - release)
        rules = [wind + release - charge - offer == over - under]
        rules += [level >= 0, level <= 120, level[-1] >= 60]
        return -price @ (offer + 0.7 * over - 1.3 * under), rules

    return Case(first, second, np.hstack([price, 150 * _wind(rng, days, hours)]), risk=0.3)


def grid_reinforcement() -> Case:
    """Raise the ratings of 186 lines among 118 buses, under DC power flow in voltage angles."""
    rng, buses, plants = np.random.default_rng(104), 118, 40
    lines = network(rng, buses, 68)
    susceptance, price = 100 / rng.uniform(0.02, 0.25, 186), rng.uniform(5e3, 4e4, 186)
    sites = np.eye(buses)[:, rng.choice(buses, plants, replace=False)]
    fuel, size = rng.uniform(15, 110, plants), rng.uniform(80, 350, plants)

    def first() -> First:
        added = cp.Variable(186, bounds=[0, 300])
        return added, price @ added, []

    def second(added: cp.Variable, load: Data) -> Second:
        output, shed = cp.Variable(plants, nonneg=True), cp.Variable(buses, nonneg=True)
        angle = cp.Variable(buses)
        flow = -cp.multiply(susceptance, lines.T @ angle)
        rules = [sites @ output + lines @ flow + shed == load, angle[0] == 0]
        # Not abs(flow): cvxpy 1.9.4 infers bounds of 0 for it, and gives HiGHS a wrong program.
        rules += [output <= size, shed <= load, flow <= 70 + added, -flow <= 70 + added]
        return 8760 * (fuel @ output + 3000 * cp.sum(shed)), rules

    return Case(first, second, demands(rng, rng.uniform(10, 70, buses), 20, 0.15))


def reserve_dispatch() -> Case:
    """Schedule energy and reserve on 57 buses, under DC power flow with dense transfer factors."""
    rng, buses, plants = np.random.default_rng(105), 57, 20
    lines = network(rng, buses, 23)
    weighted = lines.T / rng.uniform(0.02, 0.25, (80, 1))
    factors = weighted @ np.linalg.pinv(lines @ weighted)
    sites = np.eye(buses)[:, rng.choice(buses, plants, replace=False)]
    fuel, size = rng.uniform(20, 90, plants), rng.uniform(100, 300, plants)
    forecast = rng.uniform(15, 65, buses)

    def first() -> First:
        plan, reserve = cp.Variable(plants, nonneg=True), cp.Variable(plants, nonneg=True)
        rules = [cp.sum(plan) == forecast.sum(), plan + reserve <= size, reserve <= plan]
        return (plan, reserve), fuel @ (plan + 0.15 * reserve), rules

    def second(schedule: tuple, load: Data) -> Second:
        plan, reserve = schedule
        change, shed = cp.Variable(plants), cp.Variable(buses, nonneg=True)
        net = sites @ (plan + change) + shed - load
        rules = [cp.sum(net) == 0, cp.abs(change) <= reserve, shed <= load]
        rules += [factors @ net <= 110, factors @ net >= -110]
        return fuel @ change + 2000 * cp.sum(shed), rules

    return Case(first, second, demands(rng, forecast, 25, 0.1))


def unit_commitment() -> Case:
    """Switch six thermal units on and off for a day, with start-up costs and least running times."""
    rng, units, hours = np.random.default_rng(106), 6, 24
    size = np.array([455, 400, 250, 180, 130, 80])[:, None]
    fuel = np.sort(rng.uniform(18, 70, units))
    load = 1150 + 300 * _daily(hours, 15) - 250 * _wind(rng, 5, hours)

    def first() -> First:
        on = cp.Variable((units, hours), boolean=True)
        start = cp.Variable((units, hours - 1), nonneg=True)
        rules = [start >= cp.diff(on, axis=1)]
        rules += [start[:, :-2] + start[:, 1:-1] + start[:, 2:] <= on[:, 3:]]
        return on, cp.sum(size.T @ start) * 10 + cp.sum(size.T @ on) * 4, rules

    def second(on: cp.Variable, load: Data) -> Second:
        output, shed = cp.Variable((units, hours)), cp.Variable(hours, nonneg=True)
        rules = [output <= cp.multiply(size, on), output >= cp.multiply(0.3 * size, on)]
        rules += [cp.sum(output, axis=0) + shed >= load]
        return cp.sum(fuel @ output) + 1000 * cp.sum(shed), rules

    return Case(first, second, load)


def district_heating() -> Case:
    """Size a heat pump, a boiler and a tank, written hour by hour in scalar variables."""
    rng, hours, days = np.random.default_rng(107), 24, 12
    heat = demands(rng, 60 + 15 * _daily(hours, 7), days, 0.3)
    price = demands(rng, 90 + 40 * _daily(hours, 17), days, 0.4)

    def first() -> First:
        pump, boiler, tank = (cp.Variable(nonneg=True) for _ in range(3))
        return (pump, boiler, tank), 75_000 * pump + 9000 * boiler + 400 * tank, []

    def second(sizes: tuple, data: Data) -> Second:
        pump, boiler, tank = sizes
        level = [cp.Variable(nonneg=True) for _ in range(hours)]
        cost, rules = 0, []
        for t in range(hours):
            pumped, burnt = cp.Variable(nonneg=True), cp.Variable(nonneg=True)
            rules += [pumped <= pump, burnt <= boiler, level[t] <= tank]
            rules += [level[t] == 0.995 * level[t - 1] + pumped + burnt - data[t]]
            cost += data[hours + t] * pumped / 3.1 + 58 * burnt
        return 220 * cost, rules

    return Case(first, second, np.hstack([heat, price]))


MODELS = (
    capacity_expansion,
    factory_battery,
    wind_farm_bidding,
    grid_reinforcement,
    reserve_dispatch,
    unit_commitment,
    district_heating,
)
