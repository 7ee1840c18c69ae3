"""The manual's figures on how error grows with dimension, and time with the horizon."""

import time
from collections.abc import Iterator
from functools import partial

from scenlab import models, solvers, studies
from scenlab.studies.execution.workers import gather
from support import NEWSVENDOR_AT_50, rms
from timing import duration

SAMPLERS = ("mc", "sobol", "idg", "mcmc-is", "mcmc-is-qmc")


def dimensions() -> Iterator[list[str]]:
    yield ["Distribution", "Variables", *(f"`{name}`" for name in SAMPLERS)]
    for shape, truth in NEWSVENDOR_AT_50.items():
        for products in (1, 3, 10):
            model, errors = models.load("newsvendor", distribution=shape, products=products), []
            for name in SAMPLERS:
                estimate = partial(studies.estimate, model, [50] * products, sampler=name, n=32_768)
                runs = gather([partial(estimate, seed=seed) for seed in range(30)], name)
                errors.append(rms([run.value / (products * truth) - 1 for run in runs]))
            cells = [f"{error:.1e}".replace("e-0", "e-") for error in errors]
            yield [
                shape,
                str(2 * products),
                *(
                    f"**{c}**" if e == min(errors) else c
                    for c, e in zip(cells, errors, strict=True)
                ),
            ]


def horizon() -> Iterator[list[str]]:
    yield ["Stages", "Iterations", "Processor time", "Error of the cost"]
    for days in (1, 4, 10, 24, 49):
        model, start = models.load("newsvendor", days=days), time.process_time()
        run = solvers.sddp(model, sampler="mcmc-is-qmc", n=4096, seed=1)
        error = abs(run.objective / model.truth.objective - 1)
        yield [
            str(days + 1),
            str(run.iterations),
            duration(time.process_time() - start),
            f"{error:.3%}",
        ]
