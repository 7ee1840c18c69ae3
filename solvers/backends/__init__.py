"""One backend a kind of model, and the table that picks it. Nothing else asks what a model is."""

from ...core.errors import InputError
from ...models.base import Model
from .base import Backend
from .convex import ConvexBackend, ConvexStagesBackend
from .multistage import MultistageBackend
from .rule import RuleBackend
from .two_stage import TwoStageBackend

# The first that accepts a model gets it.
BACKENDS: tuple[type[Backend], ...] = (
    MultistageBackend,
    TwoStageBackend,
    ConvexBackend,
    ConvexStagesBackend,
    RuleBackend,
)


def backend_for(model: Model) -> Backend:
    model = model.current() if isinstance(model, Model) else model
    for backend in BACKENDS:
        if backend.accepts(model):
            return backend(model)
    raise InputError(
        f"A {type(model).__name__} is no model: make one with models.load or models.from_cvxpy."
    )
