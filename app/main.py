"""The entry point of `panel serve app`."""

from scenlab.app.ui.dashboard import for_this_visitor  # pyright: ignore[reportMissingImports]
from scenlab.app.ui.sockets import mend_sockets  # pyright: ignore[reportMissingImports]

mend_sockets()
for_this_visitor().servable(title="Scenlab")
