"""Mends to the socket between Panel's server and a tab."""

import logging
from functools import cache
from typing import Any

import panel as pn
from panel.io import document
from panel.io.server import WSHandler
from tornado.websocket import WebSocketClosedError


@cache
def mend_sockets() -> None:
    """On the class itself, since `panel serve` has made its routes before it runs our code."""
    opened, pinged = WSHandler.open, WSHandler.ping

    def open_without_delay(self: WSHandler) -> None:
        # A message is several small frames, and TCP would hold the later ones back for up to 40 ms.
        self.set_nodelay(True)
        opened(self)

    def ping(self: WSHandler, data: str | bytes = b"") -> None:
        # When a ping fails, Bokeh takes the session from the socket. But Tornado may still hold
        # patches from the closed tab, which need it, and it calls `on_close` itself after them.
        if self.ws_connection is None or not self.ws_connection.is_closing():
            pinged(self, data)

    WSHandler.open, WSHandler.ping = open_without_delay, ping
    logging.getLogger("asyncio").addFilter(_is_worth_logging)
    if pn.__version__.startswith("1.9."):
        _send_every_queued_patch()


def _send_every_queued_patch() -> None:
    """Panel 1.9 sends its queue only while a flag is set, and clears it after each write, even if a
    patch was queued meanwhile. A result that came right after its progress would never be shown.

    The queue has no public interface. Panel 1.11 empties it, but needs Python 3.12.
    """
    panel: Any = document
    dispatch, queued, sending = panel._dispatch_msgs, panel._WRITE_MSGS, panel._WRITE_BLOCK

    async def dispatch_all(doc: Any) -> None:
        if doc in queued:
            sending[doc] = True
        await dispatch(doc)

    panel._dispatch_msgs = dispatch_all


def _is_worth_logging(record: logging.LogRecord) -> bool:
    """A message on its way to a tab that has just closed is no error."""
    return not (record.exc_info and isinstance(record.exc_info[1], WebSocketClosedError))
