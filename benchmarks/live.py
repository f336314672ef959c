"""The live page in Chromium, at real time."""

import contextlib
import shutil
import signal
import statistics
import subprocess
import time

from shared import COMMAND, EXPERIMENTS

# From a slider's move until the setpoint's line has moved, the change is marked in the plots, and both are painted.
DELAY_OF_A_CHANGE = """async (value) => {
  const painted = () => new Promise((resolve) => requestAnimationFrame(() => setTimeout(resolve)));
  const height = () => document.querySelector("line.setpoint").getAttribute("y1");
  const marks = () => [...document.querySelectorAll(".mark")];
  const isMarked = () => marks().some((mark) => mark.textContent.endsWith(`= ${value}`));
  const slider = document.querySelector('[data-name="target.after"] [type=range]');
  const before = height(), began = performance.now();
  slider.value = value;
  slider.dispatchEvent(new Event("input"));
  while (height() === before || !isMarked()) await painted();
  return performance.now() - began;
}"""
FRAMES_A_SECOND = """async (seconds) => {
  const began = performance.now();
  let frames = 0;
  for (; performance.now() - began < 1000 * seconds; frames++) await new Promise(requestAnimationFrame);
  return frames / seconds;
}"""


@contextlib.contextmanager
def page_at(browser, name: str, start: float):
    """The experiment's page at real time, once it has run to `start` as fast as possible."""
    command = [COMMAND, "live", EXPERIMENTS / name, "--no-browser", "--set", f"live.stop={start}"]
    server = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
    page = browser.new_page(viewport={"width": 1300, "height": 1000})
    try:
        page.goto(server.stdout.readline().strip())
        page.wait_for_selector("body[data-ready]")
        page.select_option("#speed", label="as fast as possible")
        page.get_by_text("reached its stop").wait_for(timeout=120_000)
        page.select_option("#speed", label="real time")
        page.click("#play")
        time.sleep(1)
        yield page
    finally:
        page.close()
        server.send_signal(signal.SIGINT)
        server.wait()


def simulated_time(page) -> float:
    return float(page.text_content("#clock").split()[2])


def live() -> None:
    from playwright.sync_api import sync_playwright

    print("\nThe live page at real time")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        with page_at(browser, "two_tank", 150) as page:
            delays = []
            for number in range(21):
                delays.append(page.evaluate(DELAY_OF_A_CHANGE, round(0.12 + 0.003 * number, 3)))
                time.sleep(0.337)
            print(f"  two tanks: a change shows after {statistics.median(delays):.0f} ms, at most {max(delays):.0f} ms")
        with page_at(browser, "tank_network", 300) as page:
            first, began = simulated_time(page), time.perf_counter()
            rate = page.evaluate(FRAMES_A_SECOND, 30)
            pace = (simulated_time(page) - first) / (time.perf_counter() - began)
            print(f"  40 tanks: {rate:.0f} frames a second, at {pace:.2f} times real time")
