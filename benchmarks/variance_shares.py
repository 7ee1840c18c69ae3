"""The error of variance shares beside SALib's, and how often their intervals cover."""

from collections.abc import Iterator

from known_shares import KNOWN_SHARES, anova_errors, salib_errors

from support import rms

N = 4096


def table() -> Iterator[list[str]]:
    rivals = ["SALib, same n", "SALib, same evaluations", "SALib, 2n"]
    yield ["Function", "Evaluations", "`anova`", *rivals, "Covered", "Least covered share"]
    for name, (_, laws, _, _) in KNOWN_SHARES.items():
        errors, covered, evaluations = anova_errors(name, N, range(200))
        theirs = salib_errors(name, [N, evaluations // (len(laws) + 2), 2 * N], range(40))
        sizes = [f"{rms(found):.1e}".replace("e-0", "e-") for found in (errors, *theirs)]
        rates = [f"{rate:.0%}" for rate in (covered.mean(), covered.mean(axis=0).min())]
        yield [name, f"{evaluations:,}", *sizes, *rates]
