"""The experiments of the five papers, rerun and set beside what was published."""

from ...core.errors import one_of
from ...core.progress import relayed
from ...core.seeds import Seed, root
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
    """Rerun a paper's experiments, and set them beside the published figures.

    Parameters
    ----------
    name : {'drew', 'talk', 'leovey', 'ustun-4', 'ustun-5', 'rush'}
        The paper.
    quick : bool
        Use far fewer replications, which makes the verdicts noisier.
    seed : int or SeedSequence, optional
        The same seed gives the same result. With none, each call draws afresh.

    Returns
    -------
    Reproduction
        Each figure with a verdict.

    Examples
    --------
    >>> studies.reproduce("talk", quick=True).paper
    'Homem-de-Mello (2008)'
    """
    title, rerun = PAPERS[one_of("paper", name, PAPERS)]
    findings = Findings(quick, root(seed))
    with relayed():
        rerun(findings)
    return findings.result(title)
