"""The sidebar: what all pages share."""

from collections.abc import Callable
from functools import partial
from typing import Any

import panel as pn

from ...core.errors import listing
from ...core.rates import ladder
from ...core.tables.parameters import arrays_of
from ...models.base import Model
from ...models.builtin import BUILT_IN
from ..state.choices import SAMPLER_FIELDS
from ..state.settings import OPTION_CAPS, OWN
from ..views import current_view
from .decision import DecisionControl
from .editor import Editor
from .session import Session
from .uploads import Uploads
from .widgets import WIDE, Control, flowing, html, paragraph, reveal, styled

_OPTION_USERS = {
    "scramble": {"sobol"},
    "halton": {"halton", "hammersley"},
    "tent": {"lattice"},
    "important": {"padded-mc", "padded-lhs"},
    "midpoint": {"padded-mc", "padded-lhs"},
}
_LOOK = {"background": "var(--raised)", "padding": "6px 8px", "flex": "none"}


def _sizes(model: Model | None) -> str:
    if model is None:
        return ""
    counts = {
        "first-stage decision": len(model.decision_names),
        "random variable": len(model.names),
    }
    return (
        ", ".join(f"{count:,} {kind}{'s' * (count != 1)}" for kind, count in counts.items()) + "."
    )


def _in_use(model: Model | None, correlation: str) -> list[str]:
    """The distributions that stand in place of the model's own."""
    said = [] if model is None else model.story.in_use()
    said = [*said[:3], f"And {len(said) - 3} more changes."] if len(said) > 4 else said
    said += ["A Gaussian copula joins the variables."] if correlation.strip() else []
    return [f"In use for {line}" if ": " in line else line for line in said]


class _Fold:
    """A section that is built when it is first opened, which keeps the page's start quick."""

    def __init__(
        self, title: str, build: Callable[[], Editor | Uploads], opened: bool = False
    ) -> None:
        self.title, self._build, self.content = title, build, None
        self._button = styled(
            pn.widgets.Button, label=f"▸ {title}", on_click=lambda _: self._toggle(), **WIDE
        )
        self.layout = pn.Column(self._button, margin=(4, 0, 0, 0), **WIDE)
        if opened:
            self._toggle()

    def _toggle(self) -> None:
        if self.content is None:
            self.content = self._build()
            self.layout.append(self.content.layout)
        else:
            self.content.layout.visible = not self.content.layout.visible
        self._button.label = f"{'▾' if self.content.layout.visible else '▸'} {self.title}"
        self.refresh()

    def refresh(self) -> None:
        if self.content is not None and self.content.layout.visible:
            self.content.refresh()


class Sidebar(pn.viewable.Viewer):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self.session, state = session, session.state
        self._model = styled(
            pn.widgets.Select, label="Model", options=self._models(), value=state.model, **WIDE
        )
        self._model.param.watch(
            lambda event: event.new in (None, state.model) or session.switch_model(event.new),
            "value",
        )
        self._about = html()
        # Those of every model, shown as they apply: making widgets would slow a change of model.
        self._option_widgets = {
            (model, name): self._option_widget(model, name)
            for model, built_in in BUILT_IN.items()
            for name in built_in.options
            if name != "factor"
        }
        self._controls = {
            field: Control(state, field, **WIDE) for field in ("factor", "samplers", "seed")
        }
        self._controls["n"] = Control(state, "n", {}, **WIDE)
        self._sampler_options = pn.Column(margin=0, **WIDE)
        self._decision = DecisionControl(session)
        self._folds = [
            _Fold(
                "Edit a distribution",
                partial(Editor, session),
                opened=bool(state.edits or state.correlation),
            ),
            _Fold("Your own files", partial(Uploads, session)),
        ]
        widgets = {field: control.widget for field, control in self._controls.items()}
        self._layout = pn.Column(
            self._model,
            self._about,
            flowing(*self._option_widgets.values()),
            widgets["factor"],
            widgets["samplers"],
            self._sampler_options,
            pn.Row(widgets["n"], widgets["seed"], margin=0, **WIDE),
            self._decision.layout,
            *(fold.layout for fold in self._folds),
            width=270,
            margin=0,
            sizing_mode="stretch_height",
            styles=_LOOK,
        )
        session.listen(self.refresh)
        with session.speaking():
            self.refresh()

    def __panel__(self) -> Any:
        return self._layout

    def close(self) -> None:
        for part in (self._decision, *(fold.content for fold in self._folds)):
            if part is not None:
                part.close()

    def _models(self) -> dict[str, str]:
        own = self.session.own.model
        offered = {name: name for name in BUILT_IN}
        return (
            offered | {f"yours: {own.name if own else 'none'}": OWN}
            if own or self.session.state.model == OWN
            else offered
        )

    def refresh(self) -> None:
        state, model, settings = (
            self.session.state,
            self.session.model,
            self.session.state.snapshot(),
        )
        reveal(self._layout, not state.present, _LOOK)
        view, built_in = current_view(settings), BUILT_IN.get(state.model)
        self._model.param.update(options=self._models(), value=state.model)
        about = paragraph(built_in.summary if built_in else _sizes(model), "muted")
        self._about.object = about + "".join(map(paragraph, _in_use(model, state.correlation)))
        self._refresh_options()
        for field, users in _OPTION_USERS.items():
            if field not in self._controls and users & set(state.samplers):
                self._controls[field] = Control(state, field, **WIDE)
                self._sampler_options.append(self._controls[field].widget)
        for field, control in self._controls.items():
            if field != "n":
                control.show()
            if field in SAMPLER_FIELDS:
                users = _OPTION_USERS.get(field, {""}) & {"", *state.samplers}
                reveal(control.widget, view.uses_samplers and bool(users))
        reveal(
            self._controls["factor"].widget, model is not None and model.distribution.has_factors
        )
        if model is not None:
            least, _, most = view.limits(model)
            n = view.size(model, settings)
            self._controls["n"].show(
                {f"{size:,}": size for size in sorted({n, *ladder(most, max(least, 4))})}, n
            )
        self._decision.refresh(view.uses_x)
        for fold in self._folds:
            fold.refresh()

    def _refresh_options(self) -> None:
        state, shown = self.session.state, self.session.model
        replaced = shown.story.sources if shown else {}
        kept = [name for name in shown.names if name not in replaced] if shown and replaced else []
        for (model, name), widget in self._option_widgets.items():
            # The model's own distribution holds only for the variables that were not replaced.
            partly = name == "distribution" and bool(replaced)
            reveal(widget, model == state.model and not (partly and not kept))
            if model == state.model:
                widget.value = state.options.get(name, BUILT_IN[model].defaults[name])
                rest = listing((array.name for array in arrays_of(kept)), 2) if partly else ""
                widget.label = f"Distribution of {rest}" if partly else name.capitalize()

    def _option_widget(self, model: str, name: str) -> Any:
        allowed, defaults = BUILT_IN[model].options[name], BUILT_IN[model].defaults
        if isinstance(allowed, range):
            allowed = allowed[: OPTION_CAPS.get(name, allowed[-1]) - allowed[0] + 1]
        widget = styled(
            pn.widgets.Select,
            label=name.capitalize(),
            options=list(allowed),
            value=defaults[name],
            width=117 if isinstance(allowed, range) else 244,
        )

        def changed(event: Any) -> None:
            state = self.session.state
            if state.model != model:
                return
            options = {
                key: own
                for key, own in {**state.options, name: event.new}.items()
                if own != defaults[key]
            }
            if options != state.options:
                # Another size has other variables and decisions, so what named the old ones goes.
                stale = (
                    {"edits": {}, "correlation": "", "x": "", "important": "", "groups": ""}
                    if isinstance(allowed, range)
                    else {}
                )
                own = self.session.own.without_data() if stale else None
                self.session.change(own, options=options, **stale)

        widget.param.watch(changed, "value")
        return widget
