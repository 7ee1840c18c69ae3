"""The built-ins whose stages read best with indices. The others are written from their data."""

from ..story import WrittenStage
from ..writing.tex import random, written_stage


def _two_stages(
    known: str, first: tuple[list[str], str], second: tuple[list[str], str]
) -> tuple[WrittenStage, ...]:
    """Each stage is its lines, the objective first, and a caption."""
    return tuple(
        written_stage(
            t, 2, [], False, lines[:1], [(row, "") for row in lines[1:]], caption
        )._replace(title=("Stage 1, before anything is known", f"Stage 2, once {known} known")[t])
        for t, (lines, caption) in enumerate((first, second))
    )


_SUM = r"\textstyle\sum"
FORMULAS = {
    "lands": _two_stages(
        "the demands are",
        (
            [
                "10x_1 + 7x_2 + 16x_3 + 6x_4",
                r"x_1 + x_2 + x_3 + x_4 \ge 12",
                r"10x_1 + 7x_2 + 16x_3 + 6x_4 \le 120",
                r"x \ge 0",
            ],
            "x is each technology's capacity, within a budget of 120.",
        ),
        (
            [
                rf"{_SUM}_{{i,j}} q_{{ij}}\,y_{{ij}}",
                rf"{_SUM}_j y_{{ij}} \le x_i \quad\text{{for each technology }} i",
                rf"{_SUM}_i y_{{ij}} \ge {random('d_j')} \quad\text{{for each mode }} j",
                r"y \ge 0",
            ],
            "y is what a technology supplies in a mode, at the running cost q.",
        ),
    ),
    "gbd": _two_stages(
        "the demands are",
        (
            [
                rf"{_SUM}_{{i,j}} c_{{ij}}\,x_{{ij}}",
                rf"{_SUM}_j x_{{ij}} \le b_i \quad\text{{for each type }} i",
                r"x \ge 0",
            ],
            "x is the aircraft of a type on a route, at the cost c; the fleet b is 10, 19, 25, 15.",
        ),
        (
            [
                "13y_1 + 13y_2 + 7y_3 + 7y_4 + y_5",
                rf"y_j \ge {random('d_j')} - {_SUM}_i s_{{ij}}\,x_{{ij}}"
                r"\quad\text{for each route } j",
                r"y \ge 0",
            ],
            "y is the passengers turned away, and s the seats that one aircraft offers.",
        ),
    ),
    "apl1p": _two_stages(
        "availability and demand are",
        (["4x_1 + 2.5x_2", r"x_1,\ x_2 \ge 1000"], "x is each generator's capacity."),
        (
            [
                rf"{_SUM}_{{i,j}} q_{{ij}}\,y_{{ij}} + 10{_SUM}_j u_j",
                rf"{_SUM}_j y_{{ij}} \le {random('a_i')}\,x_i \quad\text{{for each generator }} i",
                rf"y_{{1j}} + y_{{2j}} + u_j \ge {random('d_j')} \quad\text{{for each level }} j",
                r"y,\ u \ge 0",
            ],
            "y is generated at the running cost q, and u is bought.",
        ),
    ),
    "production": _two_stages(
        "demand and price are",
        (
            [
                rf"{_SUM}_t (30x_{{1t}} + 40x_{{2t}} + 44x_{{3t}})",
                r"|x_{it} - x_{i,t-1}| \le 20",
                r"0 \le x_t \le (100, 60, 80)",
            ],
            "x is each unit's output in each of the 100 hours t.",
        ),
        (
            [
                rf"{_SUM}_t (55y_t + {random('p_t')}\,z_t)",
                rf"y_t + z_t \ge {random('d_t')} - x_{{1t}} - x_{{2t}} - x_{{3t}}",
                r"0 \le y_t \le 10, \quad 0 \le z_t \le 500",
            ],
            "y is bought under the contract, and z on the market at the price p.",
        ),
    ),
    "insurer": (
        written_stage(
            0,
            2,
            [],
            True,
            [],
            [("x_A + x_B + x_C + x_D + x_E = 1", ""), (r"x \ge 0", "")],
            "x is the share of wealth in each asset, restored every year.",
        ),
        WrittenStage(
            "Then five years are simulated",
            r"\begin{aligned} Q &= (w_5 - 1) - 10\,e^{-4(w_5 - 1)} \\ "
            rf"w_t &= \max(w_{{t-1}}\,{random('g_t')}^\top x - {random('c_t')},\ 0),"
            r"\quad w_0 = 1 \end{aligned}",
            "w is wealth, g the assets' growth and c the net claims. Wealth that reaches 0 stays 0.",
        ),
    ),
}
