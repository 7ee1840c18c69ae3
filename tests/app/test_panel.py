"""What differs between the versions of Panel, and the private names of its that we rely on."""

import asyncio
from types import SimpleNamespace

import panel as pn
import pytest
from bokeh.document import Document
from panel.io import document as panel_document

from scenlab.app.ui.player import PlayerControl
from scenlab.app.ui.sockets import mend_sockets
from scenlab.app.ui.widgets import Slider, styled
from scenlab.app.views.base import Player


def test_a_slider_reports_a_release_in_the_browser_and_no_move_from_python():
    heard = []
    slider = Slider(pn.widgets.IntSlider, heard.append, start=1, end=5)
    in_browser = slider.widget.get_root(Document())
    slider.place(end=9, value=7)
    assert (in_browser.value, heard) == (7, [])
    in_browser.value = 3
    assert heard == []
    in_browser.set_from_json("value_throttled", 3)
    assert heard == [3]


def test_the_player_plays_to_its_end_and_a_new_result_is_no_move(monkeypatch):
    ticks, frames = [], []

    def add_periodic_callback(tick, period):
        ticks.append(tick)
        return SimpleNamespace(stop=ticks.clear)

    monkeypatch.setattr(
        type(pn.state), "add_periodic_callback", staticmethod(add_periodic_callback)
    )
    control = PlayerControl(lambda: frames.append(control.frame))
    control.reset(Player(label="Step", frames=4, cells=()))
    assert frames == []
    control.layout[0].clicks += 1
    while ticks:
        ticks[0]()
    assert frames == [1, 2, 3, None]


@pytest.mark.parametrize("kind", [pn.widgets.Select, pn.widgets.RadioButtonGroup])
def test_a_choice_is_handled_with_no_delay(kind, monkeypatch):
    """This fails once Panel no longer reads `_debounce`."""
    delays, document = [], Document()
    in_browser = styled(kind, options=["a", "b"]).get_root(document)
    monkeypatch.setattr(Document, "session_context", SimpleNamespace(session=None))
    monkeypatch.setattr(document, "add_timeout_callback", lambda _, delay: delays.append(delay))
    in_browser.update(**{"value": "b"} if kind is pn.widgets.Select else {"active": 1})
    assert delays == [0]


@pytest.mark.parametrize("turns", range(4))
def test_a_patch_queued_as_the_last_one_is_written_is_sent_too(turns, monkeypatch):
    """Unmended, Panel 1.9 keeps the second patch if it is queued just as the first write ends."""
    mend_sockets()

    async def run():
        sent, written, document = [], asyncio.get_running_loop().create_future(), Document()

        class Connection:
            _socket = SimpleNamespace()
            protocol = SimpleNamespace(create=lambda kind, events: events)

        def write(connection, msg):
            sent.extend(msg)
            return [written]

        async def let_the_loop_turn(times):
            for _ in range(times):
                await asyncio.sleep(0)

        monkeypatch.setitem(panel_document.extra_socket_handlers, SimpleNamespace, write)
        tabs = [Connection()]
        panel_document.schedule_write_events(document, tabs, ["progress"])
        await let_the_loop_turn(5)
        assert sent == ["progress"]
        written.set_result(None)
        await let_the_loop_turn(turns)
        panel_document.schedule_write_events(document, tabs, ["result"])
        await let_the_loop_turn(20)
        return sent

    assert asyncio.run(run()) == ["progress", "result"]
