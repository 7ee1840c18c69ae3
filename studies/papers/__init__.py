"""The experiments of the five papers, rerun and set beside what was published."""

from ...sampling.errors import one_of
from ...sampling.progress import relayed
from ...sampling.seeds import Seed, root
from . import drew, leovey, rush, talk, ustun_cuts, ustun_sampling
from .findings import Findings, Reproduction

PAPERS = {
    "drew": ("Drew and Homem-de-Mello (2006)", drew.rerun),
    "talk": ("Homem-de-Mello (2008)", talk.rerun),
    "leovey": ("Leövey and Römisch (2015)", leovey.rerun),
    "ustun-4": ("Ustun (2012), chapter 4", ustun_sampling.rerun),
    "ustun-5": ("Ustun (2012), chapter 5", ustun_cuts.rerun),
    "rush": ("Rush, Mulvey, Mitchell and Willemain", rush.rerun),
}


def reproduce(name: str, *, quick: bool = False, seed: Seed = 1) -> Reproduction:
    """Rerun one of `drew`, `talk`, `leovey`, `ustun-4`, `ustun-5` and `rush`.

    `quick` uses far fewer replications, so its verdicts are noisier.
    """
    title, rerun = PAPERS[one_of("paper", name, PAPERS)]
    findings = Findings(quick, root(seed))
    with relayed():
        rerun(findings)
    return findings.result(title)
