"""The example SMPS files, to be read with changes."""

from scenlab.models.io.smps.reader import read_files
from support import ROOT

BAKERY = ROOT / "examples" / "bakery"
TEXTS = {path.suffix: path.read_text() for path in BAKERY.iterdir()}
# By hand: bake 100 loaves and 50 cakes; buy in 40 loaves three days in ten, and 10 cakes one in
# two.
BAKERY_OPTIMUM = 200 + 0.3 * 40 * 3 + 0.5 * 10 * 5


def read(**changed):
    texts = TEXTS | {f".{ending}": text for ending, text in changed.items()}
    return read_files(
        {f"m{ending}": t if isinstance(t, bytes) else t.encode() for ending, t in texts.items()}
    )


def stoch(*lines):
    return "\n".join(["STOCH", *lines, "ENDATA"])


def core_with(*lines):
    return TEXTS[".cor"].replace("ENDATA", "\n".join([*lines, "ENDATA"]))
