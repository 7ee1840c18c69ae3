"""Each built-in model in two sentences, with its variables in words and units."""

from ...core.words import Glossary
from ..story import Story

_FACTORS = (
    (r"PC(\d+)", r"principal component \1", ""),
    (r"year (\d+) PC(\d+)", r"market factor \2 in year \1", ""),
)


def _story(text: str, objective: str, unit: str, *terms: tuple[str, str, str]) -> Story:
    return Story(text, Glossary((*terms, *_FACTORS), objective, unit))


def _each(name: str, words: str, unit: str, *entries: str) -> list[tuple[str, str, str]]:
    """A vector whose entries have names of their own."""
    return [(rf"{name}\[{at}\]", words.format(own), unit) for at, own in enumerate(entries)]


def _for_products(name: str, words: str, unit: str) -> list[tuple[str, str, str]]:
    return [
        (name, words, unit),
        (rf"{name}\[(\d+)\]", rf"{words}, title \1", unit),
        (rf"{name} day (\d+)", rf"{words} on day \1", unit),
        (rf"{name}\[(\d+)\] day (\d+)", rf"{words}, title \1, day \2", unit),
    ]


STORIES = {
    "newsvendor": _story(
        "A vendor buys papers at $1 each, before the day's demand and price are known. What does "
        "not sell is recycled for 10 cents, and a negative cost is a profit.",
        "cost",
        "$",
        *_for_products("demand", "demand", "papers"),
        *_for_products("price", "selling price", "$"),
        *_for_products("order", "papers ordered", ""),
        *_for_products("sold", "papers sold", ""),
        *_for_products("recycled", "papers recycled", ""),
    ),
    "lands": _story(
        "A utility builds capacity in four technologies before it knows the demand in three "
        "modes, from base load to peak. It then meets each mode as cheaply as that capacity allows.",
        "cost",
        "",
        (r"x(\d)", r"capacity of technology \1", "GW"),
        (r"y(\d)(\d)", r"technology \1 in mode \2", "GW"),
        (r"d(\d)", r"demand in mode \1", "GW"),
        (r"capacity (\d)", r"capacity of technology \1", ""),
        (r"mode (\d)", r"demand in mode \1", ""),
    ),
    "gbd": _story(
        "An airline assigns four types of aircraft to five routes before it knows the month's "
        "demand. Passengers who find no seat are turned away, and their fares are lost.",
        "cost",
        "$1,000",
        (r"([A-D])(\d)", r"type \1 on route \2", "aircraft"),
        (r"d(\d)", r"demand on route \1", "100 seats"),
        (r"turned away (\d)", r"turned away on route \1", "100 seats"),
    ),
    "apl1p": _story(
        "A utility sizes two generators before it knows how much of each will be available, or "
        "the load at three levels. It then runs what it has, and buys the rest dearly.",
        "cost",
        "",
        (r"x(\d)", r"capacity of generator \1", "MW"),
        (r"a(\d)", r"availability of generator \1", ""),
        (r"d(\d)", r"demand at load level \1", "MW"),
        (r"g(\d) level (\d)", r"generator \1 at load level \2", "MW"),
        (r"unmet level (\d)", r"bought at load level \1", "MW"),
        (r"level (\d)", r"demand at load level \1", ""),
    ),
    "production": _story(
        "A producer schedules three units over 100 hours before demand and the market price are "
        "known. Any shortfall is then bought under a small contract, or on the market.",
        "cost",
        "€",
        (r"unit(\d)\[(\d+)\]", r"unit \1 in hour \2", "MW"),
        (r"demand\[(\d+)\]", r"demand in hour \1", "MW"),
        (r"price\[(\d+)\]", r"price in hour \1", "€/MWh"),
        (r"(contract|market)\[(\d+)\]", r"\1 purchase in hour \2", "MW"),
        (r"balance\[(\d+)\]", r"demand in hour \1", ""),
        (r"(demand|price)\[(\d+)\] shock", r"\1 shock in hour \2", ""),
        ("demand", "demand", "MW"),
        ("price", "price", "€/MWh"),
    ),
    "kink": _story(
        "Two levels are set before two normal shocks are seen. The cost is the larger of the "
        "first shock's distance from its level, and the second shock's excess over its own.",
        "cost",
        "",
        ("xi1", "first shock", ""),
        ("xi2", "second shock", ""),
        ("x1", "first level", ""),
        ("x2", "second level", ""),
    ),
    "reservoir": _story(
        "Each season, once its inflow and demand are seen, an operator releases water or keeps it "
        "for a drier one. Coal, then gas, then blackouts cover what the water does not.",
        "cost",
        "",
        (r"(inflow|demand)\[(\d+)\]", r"\1 in season \2", "GWh"),
        ("(stored|released|spilled)", r"water \1", "GWh"),
        ("(coal|gas)", r"power from \1", "GWh"),
        ("unserved", "demand not served", "GWh"),
        ("(inflow|demand)", r"\1", "GWh"),
    ),
    "insurer": _story(
        "An insurer keeps its wealth in a fixed mix of five assets, and pays random claims for "
        "five years. Its utility punishes losses steeply, so the rare ruin weighs heavily.",
        "utility",
        "",
        ("([A-E])", r"share in asset \1", ""),
        (r"growth ([A-E])(\d)", r"growth of asset \1 in year \2", ""),
        (r"claims (\d)", r"net claims in year \1", ""),
    ),
    "farmer": _story(
        "A farmer divides 500 acres among wheat, corn and beets before the yields are known. "
        "After the harvest, the cattle are fed, any shortfall is bought, and the rest is sold.",
        "profit",
        "$",
        *_each("acres", "land under {}", "acres", "wheat", "corn", "beets"),
        *_each("yield", "{} yield", "tons an acre", "wheat", "corn", "beet"),
        *_each("sell", "{}", "tons", "wheat sold", "corn sold", "beets sold", "beets over quota"),
        *_each("buy", "{} bought", "tons", "wheat", "corn"),
        *_each("feed", "{} for feed", "", "wheat", "corn"),
        ("beets", "beet harvest", ""),
        ("quota", "beet quota", ""),
        ("yield", "the year's weather", ""),
    ),
    "college-fund": _story(
        "Parents invest $55,000 in stocks and bonds, and rebalance twice, to have $80,000 for "
        "college. A dollar short hurts four times as much as a dollar over helps.",
        "utility",
        "$1,000",
        *_each("held", "{} held", "$1,000", "stocks", "bonds"),
        *_each(r"growth(\d)", r"growth of {} in period \1", "", "stocks", "bonds"),
        (r"growth(\d)", r"the market in period \1", ""),
        ("over", "surplus", "$1,000"),
        ("short", "shortfall", "$1,000"),
    ),
    "hydro": _story(
        "Each of three weeks needs 150 MWh, from a reservoir or from ever dearer fuel. The week's "
        "inflow is seen first, and the operator then chooses how much water to keep.",
        "cost",
        "$",
        (r"inflow(\d)", r"inflow in week \1", "MWh"),
        ("(stored|released|spilled)", r"water \1", "MWh"),
        ("fuel", "power from fuel", "MWh"),
        ("inflow", "inflow", "MWh"),
    ),
    "portfolio": _story(
        "An investor divides $100,000 among assets before the year's returns are known. By the mean "
        "loss alone it all goes into one asset, and a weight on CVaR, the mean loss of the worst "
        "years, spreads it.",
        "loss",
        "$1,000",
        (r"share\[(\d+)\]", r"share in asset \1", ""),
        (r"return\[(\d+)\]", r"return of asset \1", "%"),
        (r"(?:return )?PC(\d+)", r"market factor \1", ""),
        (r"return\[(\d+)\] shock", r"shock to asset \1", ""),
        ("return scale", "the year's volatility", ""),
        ("return", "return", "%"),
        ("share", "share of the fund", ""),
        ("loss", "loss", "$1,000"),
        ("account", "the year's account", ""),
    ),
    "outages": _story(
        "A utility sizes ten plants before it knows the peak load, or which plants are out. Each "
        "is out about once in a hundred peaks or less, but a megawatt unserved costs over a "
        "thousand times as much as one built.",
        "cost",
        "",
        (r"capacity\[(\d+)\]", r"capacity of plant \1", "MW"),
        (r"running\[(\d+)\]", r"plant \1 running", ""),
        ("capacity", "capacity", "MW"),
        ("running", "plant running", ""),
        ("load", "peak load", "MW"),
        ("unserved", "load not served", "MW"),
        ("supply", "supply at the peak", ""),
    ),
}
