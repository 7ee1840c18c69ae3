"""Manufacturing, blending, farming and water."""

import cvxpy as cp
import numpy as np

from .case import Case, Data, First, Second, demands, persistent


def lot_sizing() -> Case:
    """Three products share a line for eight weeks, with set-up costs and a big M."""
    rng, shape = np.random.default_rng(301), (3, 8)

    def first() -> First:
        made, setup = cp.Variable(shape, nonneg=True), cp.Variable(shape, boolean=True)
        rules = [made <= 100_000 * setup, made.sum(axis=0) <= 2600]
        return made, cp.sum(np.array([900, 1400, 700]) @ setup), rules

    def second(made: cp.Variable, orders: Data) -> Second:
        stock = cp.cumsum(made - cp.reshape(orders, shape, order="C"), axis=1)
        return cp.sum(0.8 * cp.pos(stock) + 6 * cp.neg(stock)), []

    return Case(first, second, demands(rng, rng.uniform(200, 700, shape), 10, 0.2))


def assemble_to_order() -> Case:
    """Buy 120 components before the orders for 50 products arrive."""
    rng, parts, products = np.random.default_rng(302), 120, 50
    bill = rng.integers(1, 5, (parts, products)) * (rng.random((parts, products)) < 0.08)
    price = rng.lognormal(1.5, 1.2, parts)
    income = price @ bill * rng.uniform(1.3, 2, products)

    def first() -> First:
        bought = cp.Variable(parts, nonneg=True)
        return bought, price @ bought, []

    def second(bought: cp.Variable, orders: Data) -> Second:
        built, left = cp.Variable(products, nonneg=True), cp.Variable(parts, nonneg=True)
        rules = [bill @ built + left == bought, built <= orders]
        return -income @ built - 0.3 * price @ left, rules

    return Case(first, second, demands(rng, rng.uniform(100, 3000, products), 25, 0.35))


def aggregate_planning() -> Case:
    """Hire and lay off for a year, then produce, written month by month in scalar variables."""
    rng, months = np.random.default_rng(303), 12

    def first() -> First:
        workers, cost, rules = [80], 0, []
        for _ in range(months):
            staff, hired, fired = (cp.Variable(nonneg=True) for _ in range(3))
            rules.append(staff == workers[-1] + hired - fired)
            cost += 3400 * staff + 2500 * hired + 6000 * fired
            workers.append(staff)
        return workers[1:], cost, rules

    def second(workers: list, orders: Data) -> Second:
        before, cost, rules = 1000, 0, []
        for month, staff in enumerate(workers):
            made, overtime, bought, stock = (cp.Variable(nonneg=True) for _ in range(4))
            rules += [4 * made <= 160 * staff + overtime, overtime <= 20 * staff]
            rules += [stock == before + made + bought - orders[month]]
            cost += 40 * made + 32 * overtime + 210 * bought + 6 * stock
            before = stock
        return cost, rules

    season = 3600 + 1200 * np.sin(np.arange(months) * np.pi / 6)
    return Case(first, second, demands(rng, season, 15, 0.15))


def chip_tools() -> Case:
    """Buy whole tools of 12 kinds for a wafer plant whose 30 products have uncertain markets."""
    rng, tools, products = np.random.default_rng(304), 12, 30
    hours = rng.uniform(0.05, 1.2, (tools, products)) * (rng.random((tools, products)) < 0.6)
    price, margin = rng.uniform(3e5, 4e6, tools), rng.uniform(1500, 6000, products)

    def first() -> First:
        bought = cp.Variable(tools, integer=True, nonneg=True)
        return bought, price @ bought, [price @ bought <= 1.5e8]

    def second(bought: cp.Variable, market: Data) -> Second:
        wafers = cp.Variable(products, nonneg=True)
        return -margin @ wafers, [hours @ wafers <= 7400 * (bought + 6), wafers <= market]

    return Case(first, second, demands(rng, rng.uniform(2000, 12_000, products), 15, 0.4))


def scrap_blending() -> Case:
    """Buy 25 kinds of scrap of random composition, and blend six steels, diluting with pure iron."""
    rng, scraps, steels, elements = np.random.default_rng(305), 25, 6, 5
    typical = np.array([3e-3, 1.5e-3, 1e-3, 2e-4, 3e-4])[:, None]
    content = typical * rng.lognormal(0, 0.6, (elements, scraps))
    price = 420 - 60 * (content / typical).mean(axis=0) + rng.normal(0, 10, scraps)
    tonnes = rng.uniform(800, 3000, steels)
    allowed = typical * rng.uniform(0.6, 1.2, (elements, steels)) * tonnes

    def first() -> First:
        bought = cp.Variable(scraps, bounds=[0, 1200])
        return bought, price @ bought, []

    def second(bought: cp.Variable, assay: Data) -> Second:
        used, iron = cp.Variable((scraps, steels), nonneg=True), cp.Variable(steels, nonneg=True)
        rules = [used.sum(axis=1) <= bought, 0.92 * used.sum(axis=0) + iron == tonnes]
        rules += [cp.reshape(assay, (elements, scraps), order="C") @ used <= allowed]
        return 620 * cp.sum(iron), rules

    return Case(first, second, demands(rng, content, 30, 0.25))


def feed_mix() -> Case:
    """One recipe of 60 ingredients must meet 15 nutrient floors in every assay, with few additives."""
    rng, ingredients, nutrients = np.random.default_rng(306), 60, 15
    grams = np.geomspace(200, 0.005, nutrients)
    content = grams[:, None] * rng.gamma(2, 0.5, (nutrients, ingredients))
    price = rng.uniform(0.15, 0.9, ingredients)

    def first() -> First:
        share = cp.Variable(ingredients, bounds=[0, 0.2])
        return share, price @ share, [cp.sum(share) == 1]

    def second(share: cp.Variable, assay: Data) -> Second:
        added = cp.Variable(nutrients, nonneg=True)
        supplied = cp.reshape(assay, content.shape, order="C") @ share
        return (0.1 / grams) @ added, [supplied + added >= grams, added <= 0.1 * grams]

    return Case(first, second, demands(rng, content, 100, 0.1))


def crop_planning() -> Case:
    """Sow eight crops on 30 fields under random yields and prices, with contracts to fill and CVaR."""
    rng, fields, crops = np.random.default_rng(307), 30, 8
    hectares, soil = rng.uniform(10, 80, fields), rng.uniform(0.7, 1.2, (fields, crops))
    harvest = np.array([8, 7, 10, 3.5, 3, 4, 70, 42])
    price = np.array([210, 190, 185, 450, 420, 290, 38, 130])
    seed, promised = harvest * price * rng.uniform(0.5, 0.7, crops), 70 * harvest

    def first() -> First:
        sown = cp.Variable((fields, crops), nonneg=True)
        rules = [sown.sum(axis=1) <= hectares, sown.sum(axis=0) <= 0.25 * hectares.sum()]
        return sown, cp.sum(sown @ seed), rules

    def second(sown: cp.Variable, data: Data) -> Second:
        sold, bought = cp.Variable(crops, nonneg=True), cp.Variable(crops, nonneg=True)
        grown = cp.multiply(data[:crops], cp.multiply(soil, sown).sum(axis=0))
        cost = data[crops:] @ (1.25 * bought - sold) - price @ promised
        return cost, [grown + bought >= sold + promised]

    rows = np.hstack([demands(rng, harvest, 100, 0.2), demands(rng, price, 100, 0.2)])
    return Case(first, second, rows, risk=0.5)


def reservoir_cascade() -> Case:
    """Promise weekly water from four dams in a row, in millions of cubic metres, for 12 inflow years."""
    rng, dams, weeks, years = np.random.default_rng(308), 4, 52, 12
    room, head = np.array([[900], [350], [500], [120]]), np.array([21e3, 9e3, 14e3, 5e3])
    season = np.outer([30, 8, 12, 4], 1 + 0.7 * np.sin(np.arange(weeks) * np.pi / 26)).ravel()
    worth = 6e4 * (1 - 0.5 * np.sin(np.arange(weeks) * np.pi / 26))
    downstream = np.eye(dams, k=-1) - np.eye(dams)

    def first() -> First:
        promised = cp.Variable(weeks, bounds=[10, 80])
        return promised, -worth @ promised, []

    def second(promised: cp.Variable, inflow: Data) -> Second:
        turbined = cp.Variable((dams, weeks), bounds=[0, 70])
        spilt = cp.Variable((dams, weeks), nonneg=True)
        level = cp.Variable((dams, weeks + 1), nonneg=True)
        gained = cp.reshape(inflow, (dams, weeks), order="C") + downstream @ (turbined + spilt)
        rules = [cp.diff(level, axis=1) == gained, level <= room]
        rules += [level[:, :1] == room / 2, level[:, -1:] >= room / 2]
        short = cp.pos(promised - turbined[-1] - spilt[-1])
        return 3 * worth @ short - cp.sum(head @ turbined), rules

    wetness = np.tile(np.exp(0.4 * persistent(rng, years, weeks, 0.9)), dams)
    return Case(first, second, season * wetness)


def city_water() -> Case:
    """Size desalination, reuse and wells, in cubic metres a month, with rationing capped at a tenth."""
    rng, months, count = np.random.default_rng(309), 60, 30
    need = 9e6 * (1 + 0.2 * np.cos(np.arange(months) * np.pi / 6))
    river = 6e6 * np.exp(0.6 * persistent(rng, count, months, 0.85))

    def first() -> First:
        size = cp.Variable(3, nonneg=True)
        return size, np.array([42, 26, 9]) @ size, [size[1] <= 2.5e6, size[2] <= 2e6]

    def second(size: cp.Variable, river: Data) -> Second:
        made, rationed = cp.Variable((3, months), nonneg=True), cp.Variable(months, nonneg=True)
        lake = cp.Variable(months + 1, bounds=[0, 4e7])
        drawn = need - made.sum(axis=0) - rationed
        rules = [made <= size[:, None], rationed <= 0.1 * need, cp.sum(made[2]) <= 5e7]
        rules += [lake[0] == 2.5e7, lake[1:] <= 0.99 * lake[:-1] + river - drawn]
        return cp.sum(np.array([0.6, 0.3, 0.12]) @ made) + 4 * cp.sum(rationed), rules

    return Case(first, second, river)


MODELS = (
    lot_sizing,
    assemble_to_order,
    aggregate_planning,
    chip_tools,
    scrap_blending,
    feed_mix,
    crop_planning,
    reservoir_cascade,
    city_water,
)
