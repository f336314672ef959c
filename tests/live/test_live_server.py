"""Who may talk to the live server, and what a tab can do to the run."""

import asyncio
import http.client
import json
import socket
from urllib.parse import urlsplit

import psutil
import pytest
from helpers import TWO_TANK, cli, linux_only
from tornado.httpclient import HTTPClientError, HTTPRequest
from tornado.websocket import websocket_connect

pytestmark = linux_only


def status_of(address, target=None, **headers):
    parts = urlsplit(address)
    connection = http.client.HTTPConnection(parts.netloc)
    connection.request("GET", target or f"/?{parts.query}", headers=headers)
    return connection.getresponse().status


def connect(address, **headers):
    return websocket_connect(HTTPRequest(address.replace("http", "ws").replace("/?", "/socket?"), headers=headers))


async def ask(tab, **message):
    await tab.write_message(json.dumps(message))
    return json.loads(await tab.read_message())


def test_only_the_printed_address_is_served(serve):
    address = serve(TWO_TANK)
    parts = urlsplit(address)
    listening = [
        each.laddr.ip for each in psutil.net_connections() if each.status == "LISTEN" and each.laddr.port == parts.port
    ]
    assert listening == ["127.0.0.1"]
    assert status_of(address) == status_of(address, Host=f"localhost:{parts.port}") == 200
    for target in ("/", "/?token=", "/?token=%FF", f"/?{parts.query[:-1]}", "/socket", "/other"):
        assert status_of(address, target) == 403
    assert status_of(address, Host=f"foreign.invalid:{parts.port}") == 403
    assert status_of(address, Origin="http://foreign.invalid") == status_of(address, Origin="null") == 403
    assert status_of(address, f"/other?{parts.query}") == 404

    async def sockets():
        for wrong, headers in (
            (address + "x", {}),
            (address, {"Origin": "http://127.0.0.1:1"}),
            (address, {"Host": "a.invalid"}),
        ):
            with pytest.raises(HTTPClientError, match="403"):
                await connect(wrong, **headers)

    asyncio.run(sockets())


def test_a_tab_can_set_only_its_controls_to_numbers(serve):
    async def talk(address):
        tab = await connect(address)
        for message in (
            {"type": "set", "name": "pid.kp", "value": "1"},
            {"type": "set", "name": "pid.kp", "value": [1]},
            {"type": "set", "name": "pid.kp", "value": float("nan")},
            {"type": "set", "name": "pid.kp", "value": True},
            {"type": "set", "name": "pid.anti_windup", "value": 1},
            {"type": "set", "name": "pid.__class__", "value": 1},
            {"type": "restart", "regime": "../other.toml"},
            {"type": "restart", "regime": None, "file": "other.toml"},
            {"type": "speed", "value": 0},
            {"type": "back"},
            {"type": "open"},
        ):
            assert (await ask(tab, **message))["error"]
        assert (await ask(tab, type="poll"))["state"]["values"]["pid.kp"] == 1125
        await tab.write_message("x" * 4097)
        assert await tab.read_message() is None
        assert (await ask(await connect(address), type="poll"))["state"]["is_playing"]

    asyncio.run(talk(serve(TWO_TANK)))


def test_a_tab_that_does_not_ask_gets_nothing_and_holds_nothing_up(serve):
    async def talk(address):
        idle, busy = await connect(address), await connect(address)
        await idle.write_message(json.dumps({"type": "poll", "curves": True}))
        await ask(busy, type="speed", value=None)
        while not (frame := await ask(busy, type="poll", curves=True))["state"]["is_at_stop"]:
            pass
        assert frame["state"]["time"] == 3200
        assert json.loads(await idle.read_message())["type"] == "frame"
        assert (await ask(idle, type="pause"))["type"] == "reply"

    asyncio.run(talk(serve(TWO_TANK)))


def test_a_port_that_is_taken_is_refused():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "Choose another" in cli("live", TWO_TANK, "--no-browser", "--port", taken.getsockname()[1], status=2)
