"""`python -m practice [WORD ...]` prints the rows of the models whose names hold a WORD."""

import sys
import warnings

from . import table

warnings.simplefilter("ignore")
for row in table(sys.argv[1:]):
    print(f"| {' | '.join(row)} |", flush=True)
