"""A real server without a browser: its login, a tab that leaves mid-sentence, and its ending."""

import asyncio
import json
import re
import signal
import sys
import urllib.request

import pytest
from tornado.websocket import websocket_connect

from driving import free_port, server
from support import ROOT

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="These tests send POSIX signals.")


def visitor():
    return urllib.request.build_opener(
        urllib.request.ProxyHandler({}), urllib.request.HTTPCookieProcessor()
    )


def ending(process, log):
    """The exit status and standard error, once the workers and their trackers have gone too."""
    process.communicate(timeout=90)  # They all hold its output open.
    log.seek(0)
    return process.returncode, log.read()


async def leave_with_patches_on_their_way(address, process):
    with visitor().open(address, timeout=90) as page:
        token = re.search(r'"token":"([^"]+)"', page.read().decode())[1]
    tab = await websocket_connect(
        f"ws{address.removeprefix('http').rstrip('/')}/ws", subprotocols=["bokeh", token]
    )
    assert "ACK" in await tab.read_message()
    # Paused, the server finds the patches and the end of the connection waiting together.
    process.suspend()
    for number in range(300):
        for part in ({"msgid": str(number), "msgtype": "PATCH-DOC"}, {}, {"events": []}):
            await tab.write_message(json.dumps(part))
    tab.protocol.stream.close()
    process.resume()


def test_neither_a_tab_that_closes_on_a_patch_nor_sigterm_logs_an_error(tmp_path):
    # Bokeh's ping, which finds the tab gone, comes every millisecond here, and not every 37 s.
    (tmp_path / "hasty.py").write_text(
        "from functools import partial\n"
        "from scenlab import models\n"
        "from scenlab.app.ui import server\n"
        "server.get_server = partial(server.get_server, keep_alive_milliseconds=1)\n"
        "model = models.load('lands')\n"
    )
    with server(tmp_path / "hasty.py", "--workers", 2) as (address, process, log):
        asyncio.run(leave_with_patches_on_their_way(address, process))
        visitor().open(address, timeout=90).close()
        process.terminate()
        status, logged = ending(process, log)
    assert "Traceback" not in logged, logged
    assert "leaked" not in logged
    assert status == 0


def test_a_class_needs_its_password_and_ctrl_c_ends_it_in_silence(tmp_path):
    users, student = tmp_path / "users.json", visitor()
    users.write_text('{"student": "right"}')
    with server("--basic-auth", users, "--workers", 2) as (address, process, log):

        def reaches_the_dashboard():
            with student.open(address, timeout=90) as page:
                return "/login" not in page.url and b"<title>Scenlab</title>" in page.read()

        assert not reaches_the_dashboard()
        for password in ("wrong", "right"):
            form = f"username=student&password={password}".encode()
            student.open(f"{address}login", form, timeout=90).close()
            assert reaches_the_dashboard() == (password == "right")

        # A terminal sends it to the workers as well.
        for member in [*process.children(recursive=True), process]:
            member.send_signal(signal.SIGINT)
        assert ending(process, log) == (0, "")


@pytest.mark.slow
def test_panel_serve_is_as_quiet_about_a_tab_that_closes_on_a_patch():
    where = ["--address", "localhost", "--port", free_port(), "--keep-alive", 1]
    with server(ROOT / "app", *where, program="panel") as (address, process, _):
        asyncio.run(leave_with_patches_on_their_way(address, process))
        visitor().open(address, timeout=90).close()
        process.kill()
        assert "Traceback" not in process.stdout.read()
