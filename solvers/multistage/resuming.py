"""Training on from a policy. Old and new cuts must bound the same problem, or their bound is none."""

from ...core.errors import InputError
from ..risk import RiskMeasure
from .policy import CutPolicy, Outcomes

_NOTES = {
    Outcomes.ALL: (),
    Outcomes.ONE_SAMPLE: (
        "Training went on with the sample that the policy was trained on, so the bound is that "
        "sample's.",
    ),
    Outcomes.FRESH_SAMPLES: (
        "The policy's earlier cuts came from samples too, so the bound has their error, whatever "
        "n is now.",
    ),
}
_ADVICE = {
    Outcomes.ALL: "give no sampler and no n",
    Outcomes.ONE_SAMPLE: "pass resample=False, which keeps that sample",
    Outcomes.FRESH_SAMPLES: "give a sampler, with resample=True",
}


def resume(policy: CutPolicy, risk: RiskMeasure, outcomes: Outcomes) -> tuple[str, ...]:
    """Make a policy that has cuts ready for more under this risk and on such outcomes. Gives notes."""
    old = policy.support
    if _in_words(old.risk) != _in_words(risk):
        raise InputError(
            f"The policy was trained with {_in_words(old.risk)}, and cannot go on with "
            f"{_in_words(risk)}: give the same, or train a new policy."
        )
    if old.outcomes is not outcomes:
        raise InputError(
            f"The policy was trained on {old.outcomes}, so its cuts support no bound on "
            f"{outcomes}: {_ADVICE[old.outcomes]}, or train a new policy."
        )
    # A remembered first decision need not be the cuts' optimum, whose value is the bound.
    policy.problems[0][0].forget()
    return _NOTES[outcomes]


def _in_words(risk: RiskMeasure) -> str:
    """Without a weight the level makes no difference."""
    return f"risk={float(risk.weight)} and level={float(risk.level)}" if risk.weight else "risk=0"
