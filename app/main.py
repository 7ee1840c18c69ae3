"""The entry point of `panel serve app`."""

from scenlab.app.ui.dashboard import for_this_visitor  # pyright: ignore[reportMissingImports]

for_this_visitor().servable(title="Scenlab")
