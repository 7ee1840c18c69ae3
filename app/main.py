"""The entry point of `panel serve app`."""

from scenlab.app.dashboard import for_this_visitor

for_this_visitor().servable(title="Scenlab")
