"""report.html in a real browser."""

from pathlib import Path

import numpy as np
import pytest
from helpers import EXPERIMENTS, TWO_TANK, cli, fmu_of, system_of
from PIL import Image

import pycosim
from pycosim import blocks


@pytest.fixture
def visit(browser):
    """Opens a page. Afterwards, it must have had no errors and asked for nothing but itself."""
    trouble, context = [], browser.new_context(offline=True)

    def open_page(path, width=1200):
        page, address = context.new_page(), Path(path).absolute().as_uri()
        page.set_viewport_size({"width": width, "height": 900})
        page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
        page.on("pageerror", trouble.append)
        page.on("request", lambda request: request.url != address and trouble.append(request.url))
        page.goto(address)
        page.wait_for_selector("body[data-ready]")
        return page

    yield open_page
    context.close()
    assert trouble == []


def water(page, signal):
    return float(page.get_attribute(f'.water[data-signal="{signal}"]', "height"))


def test_the_water_and_the_cursor_follow_the_slider_and_the_keyboard(visit):
    result = pycosim.Scenario(TWO_TANK, "state").run()
    page, cursor = visit(result.save("out") / "report.html"), []
    for position in (0, 250, 1000):
        page.fill("#time", str(position))
        assert water(page, "plant.h1") == pytest.approx(160 * result["plant.h1"][2 * position] / 0.8)
        cursor.append(page.locator("#cursor").bounding_box()["x"])
    assert (cursor[1] - cursor[0]) / (cursor[2] - cursor[0]) == pytest.approx(0.25, abs=0.01)
    page.focus("#time")
    page.keyboard.press("Home")
    page.keyboard.press("ArrowRight")
    assert page.text_content("#clock") == "t = 0.2 s"
    page.keyboard.press("Shift+Tab")
    page.keyboard.press("Enter")
    page.wait_for_function("document.getElementById('time').value > 5")
    page.keyboard.press("Enter")
    assert page.text_content("#play") == "Play" and water(page, "plant.h2") > 0
    assert "--regime state" in page.text_content("pre") and "0.4919" in page.text_content("#metrics")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("experiment", "regime", "tanks"),
    [("cascaded_tanks", None, 2), ("three_tank", "leak", 3), ("quadruple_tank", None, 4), ("tank_network", None, 40),
     ("split_plant", None, 2), ("split_plant", "three_tank", 3)],
)  # fmt: skip
def test_every_system_has_a_schematic_that_fits_a_phone(visit, experiment, regime, tanks):
    result = pycosim.Scenario(EXPERIMENTS / experiment, regime, {"simulation.stop": 150}).run()
    page = visit(result.save("out") / "report.html", width=375)
    page.fill("#time", "1000")
    assert page.locator(".water").count() == tanks
    assert all(float(tank.get_attribute("height")) > 1 for tank in page.locator(".water").all())
    assert page.evaluate("document.documentElement.scrollWidth") <= 375


def test_text_stays_text_and_any_system_gets_a_diagram(visit):
    nasty = "</script><img src=x onerror=alert(1)>"
    path = fmu_of(
        f'model M input Real u; output Real y=u, \'<b>bold\'=u "{nasty}"; equation assert(u < 0, "{nasty}", AssertionLevel.warning); end M;'
    )
    system = system_of({"m.u": "c.y"}, m=path, c=blocks.Step(1))
    system.limit("m.y", max=0.5, action="warn")
    result = system.run(2, 1, check_step=True)
    page = visit(result.save("out") / "report.html")
    assert (
        page.locator("img").count() == 0
        and nasty in page.text_content(".notice")
        and "<b>bold" in page.text_content("#plots")
    )
    assert page.locator("#diagram .box").count() == 2 and page.locator("#plant").is_hidden()
    assert page.locator(".violations").count() == page.locator(".coupling").count() == 1
    assert "<img src=x" not in result._repr_html_() and "data:image/png" in result._repr_html_()


def test_a_million_steps_keep_their_peak(visit):
    result = system_of(b=blocks.Steps([0, 654_321, 654_322], [0, 7, 0])).run(1_000_000, 1)
    result.save("out")
    values = visit("out/report.html").evaluate("Array.from(document.getElementById('plots').data[0].y)")
    assert max(values) == 7 and len(values) < 7000


@pytest.mark.slow
def test_results_are_overlaid_and_animated(visit):
    cli("new", "demo")
    cli("run", "demo", "--out", "a", "--no-report", "--animate", "a.gif")
    cli("run", "demo", "--all-regimes", "--out", "all")
    cli("report", "a", "all/gentle", "--out", "both.html")
    page = visit("both.html")
    assert page.locator("#metrics tr").first.inner_text().split() == ["Metric", "a", "gentle"]
    page.fill("#time", "100")
    brisk = water(page, "plant.h")
    page.select_option("#run", label="gentle")
    assert water(page, "plant.h") < brisk and Path("all/report.html").exists()
    with Image.open("a.gif") as animation:
        empty = np.asarray(animation.convert("RGB")).mean()
        animation.seek(animation.n_frames - 1)
        assert animation.n_frames > 20 and np.asarray(animation.convert("RGB")).mean() < empty - 3


@pytest.mark.slow
def test_a_preview_is_linked_and_a_crowd_of_curves_is_sorted_and_split(visit):
    scenario = pycosim.Scenario(EXPERIMENTS / "quadruple_tank", "nmpc", {"simulation.stop": 50})
    page = visit(scenario.run().save("preview") / "report.html")
    assert page.text_content(".link.preview title") == "nmpc looks ahead at upper"

    network = pycosim.Scenario(
        EXPERIMENTS / "tank_network", None, {"components.plant.parameters.N": 8, "simulation.stop": 3}
    )
    legends = [axes.get_legend_handles_labels()[1] for axes in network.run().plot().axes]
    assert [{label.strip().partition("[")[0] for label in legend} for legend in legends] == [
        {"plant.h", "target.y"},
        {"error.y"},
        {"control.u"},
    ]

    cells = system_of(**{f"cell{number}": blocks.Constant(number) for number in (10, 2, 1)}).run(1, 1)
    assert cells.plot().axes[0].get_legend_handles_labels()[1] == [" cell1.y", " cell2.y", " cell10.y"]
