"""Starting the dashboard's server."""

import gc
import secrets
import signal
import socket
import threading
import webbrowser
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from importlib import import_module
from typing import Any

from bokeh.settings import settings as bokeh_settings
from panel.io.server import get_server
from threadpoolctl import threadpool_limits

from ...core.errors import InputError
from ...core.progress import watch
from ...models.base import Model
from ...models.io.files import MOST_BYTES
from ...studies.execution.workers import start_processes
from ..plots.figures import Figure
from ..state.choices import Belongings, chosen_model
from ..state.settings import State
from ..views import VIEWS
from . import jobs
from .dashboard import for_this_visitor
from .reloading import Watcher
from .sockets import mend_sockets

DEFAULT_PORT = 5006
_EVERYWHERE = ("0.0.0.0", "::")


def serve(
    model: Model | None = None,
    start: Mapping[str, str] | None = None,
    *,
    port: int | None = None,
    address: str = "127.0.0.1",
    origins: tuple[str, ...] = (),
    browser: bool = True,
    password_file: str | None = None,
    watcher: Watcher | None = None,
    **resources: Any,
) -> None:
    """Serve until interrupted. Without a `port`, a busy default gives way to any free one."""
    jobs.resources.update(resources)
    threadpool_limits(1)  # Visitors and replications are the parallelism here.
    chosen = _free_port(address, port)
    hosts = ["localhost", "127.0.0.1", socket.gethostname() if address in _EVERYWHERE else address]
    login: dict[str, Any] = (
        {"basic_auth": password_file, "cookie_secret": secrets.token_urlsafe(32)}
        if password_file
        else {}
    )
    mend_sockets()
    # Bokeh's check of a page for its author's mistakes is an eighth of the cost of opening it.
    bokeh_settings.perform_document_validation.set_value(False)
    with watch():  # Its progress is not for the terminal.
        _warm_up()
    server = get_server(
        {"/": lambda: for_this_visitor(model, start, watcher)},
        port=chosen,
        address=address,
        websocket_origin=[*(f"{host}:{chosen}" for host in hosts if ":" not in host), *origins],
        title="Scenlab",
        # Uploads arrive in base 64, a third larger.
        websocket_max_message_size=2 * MOST_BYTES,
        check_unused_sessions_milliseconds=5000,
        # A whole class may be waiting for its pages, and each must still find its session.
        unused_session_lifetime_milliseconds=30_000,
        **login,
    )
    url = f"http://{'localhost' if address in ('127.0.0.1', *_EVERYWHERE) else address}:{chosen}/"
    server.start()
    if watcher:
        watcher.start()
    # Ctrl+C and a service manager's request both end the loop, with no traceback.
    loop: Any = server.io_loop
    for request in (signal.SIGINT, signal.SIGTERM):
        signal.signal(request, lambda *_: loop.asyncio_loop.call_soon_threadsafe(loop.stop))
    print(f"Scenlab is at {url} (Ctrl+C stops it)", flush=True)
    if browser:
        threading.Thread(target=partial(webbrowser.open, url), daemon=True).start()
    try:
        loop.start()
    finally:
        jobs.stop_everything()


def _free_port(address: str, port: int | None) -> int:
    if port is None:
        with suppress(InputError):  # Busy, or in a range that Windows has reserved.
            return _free_port(address, DEFAULT_PORT)
    try:
        family = socket.AF_INET6 if ":" in address else socket.AF_INET
        with socket.create_server((address, port or 0), family=family) as probe:
            return probe.getsockname()[1]
    except OSError as error:
        reason = (error.strerror or str(error)).partition(" (while")[0]
        where = f"{address}, port {port}" if port else address
        raise InputError(f"Cannot listen on {where}: {reason}. Choose another.") from None


def _warm_up() -> None:
    """Pay for the imports and the first drawing now, and not while a visitor waits."""
    if jobs.resources.get("scheduler") is None:
        start_processes(jobs.resources.get("workers"))
    settings, view = State().snapshot(), VIEWS[0]
    result = view.compute(chosen_model(settings, Belongings()), settings, 16)
    Figure(view.draw(result, settings, None)[0][0](), settings.theme)
    for module in ("sklearn.linear_model", "sklearn.model_selection", "sklearn.pipeline", "cvxpy"):
        import_module(module)
    # These objects live as long as the server, so the collector need not walk them again and again.
    gc.freeze()
