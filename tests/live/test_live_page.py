"""The live page in Chromium."""

import re
from pathlib import Path

import pytest
from helpers import EXPERIMENTS, TWO_TANK, cli, linux_only, write
from playwright.sync_api import expect

pytestmark = linux_only
expect.set_options(timeout=60_000)


@pytest.fixture
def visit(browser, serve):
    """Opens a scenario's page. Afterwards, it must have had no errors and asked for nothing but itself."""
    trouble = []
    context = browser.new_context()
    context.set_default_timeout(60_000)

    def open_page(*arguments, width=1300):
        address = serve(*arguments)
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 900})
        page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
        page.on("pageerror", trouble.append)
        page.on("request", lambda request: request.url != address and trouble.append(request.url))
        page.goto(address)
        expect(page.locator("body[data-ready]")).to_be_attached()
        return page

    yield open_page
    context.close()
    assert trouble == []


def control(page, name):
    return page.locator(f'.control[data-name="{name}"]')


def enter(page, name, value):
    field = control(page, name).locator("input[type=number]")
    field.fill(str(value))
    field.press("Enter")


def run_to_stop(page, time):
    page.select_option("#speed", label="as fast as possible")
    if page.text_content("#play") == "Play":
        page.click("#play")
    expect(page.locator("#clock")).to_have_text(f"t = {time} s")
    expect(page.locator("#notices")).to_contain_text("reached its stop")


def level(page, signal):
    return float(page.get_attribute(f'.water[data-signal="{signal}"]', "height")) * 0.8 / 160


def test_the_level_follows_the_setpoint_and_what_is_saved_replays(visit):
    page = visit(TWO_TANK, "--regime", "high_gain", "--set", "live.stop=300")
    run_to_stop(page, 300)
    assert level(page, "plant.h2") == pytest.approx(0.15, abs=0.002)
    page.click("#snapshot")

    enter(page, "target.after", 0.05)
    expect(page.locator(".mark")).to_have_text("target.after = 0.05")
    run_to_stop(page, 600)
    assert level(page, "plant.h2") == pytest.approx(0.05, abs=0.01)

    page.click("#back")
    expect(control(page, "target.after").locator("input[type=number]")).to_have_value("0.15")
    expect(page.locator(".mark")).to_have_count(0)
    enter(page, "target.after", 9)
    expect(control(page, "target.after")).to_contain_text("above its max, 0.3 m")
    enter(page, "target.after", 0.2)
    page.click("#step")
    expect(page.locator("#clock")).to_have_text("t = 300.1 s")
    enter(page, "plant.a1", 5e-5)
    expect(page.locator(".mark").last).to_have_text("target.after = 0.2, plant.a1 = 5e-05")
    run_to_stop(page, 600)

    page.reload()
    expect(page.locator("#clock")).to_have_text("t = 600 s")
    assert level(page, "plant.h2") == pytest.approx(0.2, abs=0.01)
    expect(page.locator('.scatterlayer .trace[style*="opacity: 0.25"]').first).to_be_attached()
    page.click("#save")
    expect(page.locator("#notices")).to_contain_text("Saved to")
    cli("run", "saved/live-1/scenario.toml", "--no-report", "--out", "again")
    assert Path("again/result.csv").read_bytes() == Path("saved/live-1/result.csv").read_bytes()
    assert Path("saved/live-1/report.html").exists()


def test_by_keyboard_at_a_phones_width(visit):
    page = visit(TWO_TANK, width=360)
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(page.locator("#play")).to_have_text("Play")
    for _ in range(20):
        page.keyboard.press("Tab")
        if page.locator("input[type=range]:focus").count():
            break
    page.keyboard.press("End")
    expect(page.locator(".mark")).to_have_text("target.after = 0.3")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360

    page.select_option("#regime", "open_loop")
    expect(page.get_by_label("pump.value (V)")).to_have_value("5")
    expect(control(page, "pid.kp")).to_have_count(0)


@pytest.mark.slow
def test_the_leak_sets_off_the_alarm(visit):
    page = visit(EXPERIMENTS / "three_tank", "--set", "live.stop=400")
    run_to_stop(page, 400)
    expect(control(page, "watch.alarm").locator("strong")).to_have_text("0")
    enter(page, "plant.S1", 5e-6)
    expect(page.locator(".mark")).to_have_count(1)
    run_to_stop(page, 800)
    expect(control(page, "watch.alarm").locator("strong")).to_have_text("1")


@pytest.mark.slow
def test_failures_show_as_text_and_a_restart_takes_the_edits(visit):
    markup = "<img src=x onerror=alert(1)>"
    model = f'model M parameter Real k = 1 "{markup}"; input Real u; output Real y(start=0, fixed=true); equation der(y) = k*u; end M;'
    block = f"print('hello')\ndef source(t, size=1.0):\n    if t > 2: raise ValueError('{markup}')\n    return size\n"
    write("M.mo", model)
    write("source.py", block)
    scenario = f"""description = "{markup}"
        simulation = {{ stop = 10, step = 0.5 }}
        live.speed = inf
        components = {{ m = {{ model = "M", source = "M.mo" }}, s = {{ block = "source.py:source" }} }}
        connections."m.u" = "s.y"
        limits."m.y".max = 25"""
    page = visit(write("s.toml", scenario))
    expect(page.locator(".notice.bad")).to_contain_text(re.compile(f"s failed at t = 2.5 s.*{re.escape(markup)}", re.S))
    expect(control(page, "m.k")).to_contain_text(markup)
    expect(page.locator("img")).to_have_count(0)
    enter(page, "s.size", 2)
    expect(control(page, "s.size")).to_contain_text("The run is over")

    write("source.py", "def source(:")
    page.click("#restart")
    expect(page.locator("#notices")).to_contain_text("SyntaxError")
    write("source.py", block.replace("t > 2", "False"))
    write("M.mo", model.replace("k*u", "4*k*u"))
    page.click("#restart")
    expect(page.locator(".notice.bad")).to_have_text(re.compile("m.y is 26 at t = 6.5 s, above its max"))
