"""Opens reports in headless Chromium and uses them as a reader would. It takes the name of a case and a page."""

import base64
import os
import re
import shutil
import sys
from pathlib import Path

from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys
from selenium.webdriver.support.wait import WebDriverWait

QUIET = "disable-gpu disable-quic no-first-run disable-background-networking disable-component-update disable-sync"
DESK, PHONE = (1280, 800), (390, 844)
# What Chromium leaves of a sheet of A4 between its margins, in pixels.
A4 = (718, 1047)
OPEN_ALL = "document.querySelectorAll('details').forEach((part) => { part.open = true; })"
# Moves the pointer over every pixel of one line of a map's plot, and gathers what the readout says.
SWEEP = """
const svg = arguments[0].querySelector('svg'), tip = arguments[0].querySelector('.tip');
const { left, top, width, height } = svg.querySelector('rect.idle').getBoundingClientRect();
return [...Array(Math.floor(width)).keys()].map((x) => {
  svg.dispatchEvent(new PointerEvent('pointermove', { clientX: left + x + 0.5, clientY: top + arguments[1] * height }));
  return tip.textContent;
});
"""
# The separate runs of painted pixels along one line of a map's picture.
BURSTS = """
const done = arguments[2], image = new Image();
image.src = arguments[0].querySelector('image').getAttribute('href');
image.decode().then(() => {
  const context = new OffscreenCanvas(image.width, image.height).getContext('2d');
  context.drawImage(image, 0, 0);
  const { data } = context.getImageData(0, Math.floor(arguments[1] * image.height), image.width, 1);
  const isPainted = (x) => data[4 * x + 3] > 0;
  done([...Array(image.width).keys()].filter((x) => isPainted(x) && !isPainted(x - 1)).length);
});
"""


class Reader:
    def __init__(self, browser, page):
        self.browser = browser
        self.page = page

    def open(self, size, theme="light", media="screen"):
        screen = {"width": size[0], "height": size[1], "deviceScaleFactor": 1, "mobile": False}
        self.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        features = [{"name": "prefers-color-scheme", "value": theme}]
        self.browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": media, "features": features})
        self.browser.get(self.page)
        self.until(lambda: self.all(".map image"))

    def until(self, condition):
        return WebDriverWait(self.browser, 20).until(lambda _: condition())

    def run(self, script, *arguments):
        return self.browser.execute_script(script, *arguments)

    def all(self, selector):
        return self.browser.find_elements(By.CSS_SELECTOR, selector)

    def one(self, selector):
        return self.browser.find_element(By.CSS_SELECTOR, selector)

    def edges(self, element):
        return self.run("return arguments[0].getBoundingClientRect()", element)

    def brightness(self, name):
        color = self.run(f"return getComputedStyle(document.body).{name}")
        return sum(map(int, re.findall(r"\d+", color)[:3])) / 765

    def is_no_wider_than_the_window(self):
        return self.run("return document.documentElement.scrollWidth <= innerWidth")

    def heat_map(self):
        heat = self.one(".device .map")
        self.run("arguments[0].scrollIntoView({block: 'center'})", heat)
        return heat

    def mouse(self):
        return webdriver.ActionChains(self.browser, duration=0)


def in_any_light(reader):
    for size in [DESK, PHONE]:
        for theme in ["light", "dark"]:
            reader.open(size, theme)
            assert (reader.brightness("backgroundColor") < 0.2) == (theme == "dark")
            assert abs(reader.brightness("backgroundColor") - reader.brightness("color")) > 0.7
            yield size


def on_paper(reader):
    reader.open(A4, "dark", "print")
    reader.run(OPEN_ALL)
    assert reader.brightness("backgroundColor") > 0.9
    for table in reader.all("table"):
        assert reader.edges(table)["right"] <= A4[0], table.text
    assert base64.b64decode(reader.browser.print_page()).startswith(b"%PDF")


def incidents(reader):
    """Two real troubles by one tenant in different files, of which the second still goes on."""
    for size in in_any_light(reader):
        verdict = reader.one("#overview .card")
        for part in ["STILL GOING ON", "postgres waits", "tar hogs", "Since 2026-12-25 16:37:38", "What to do: Run"]:
            assert part in verdict.text and "pkill" not in verdict.text, verdict.text
        timeline = reader.one("#overview .lanes")
        assert "db1" in reader.one("h1").text and reader.edges(timeline)["bottom"] <= size[1]
        assert all(lane in timeline.text for lane in ["Findings", "Threads that wait", "Latency", "Bytes a second"])
        going, past = (card.text for card in reader.all("#incidents > .card"))
        assert (
            "mail.img" in going and "uploads.img" in past and "Second by second" in going and "Second by second" in past
        )
        assert [title.text for title in reader.all("#incidents h2")] == ["Still going on", "Past incidents"]
        assert "`" not in reader.one("body").text and reader.is_no_wider_than_the_window()
        cells = [reader.edges(cell) for cell in reader.all(".files tbody tr:first-child td") if cell.is_displayed()]
        assert len(cells) >= 4 and cells[-1]["right"] <= size[0]
        assert all(left["right"] <= right["left"] + 0.5 for left, right in zip(cells, cells[1:], strict=False))

    family = reader.one(".files details")
    assert "pg_wal/*" in family.text and "0000000D" not in family.text
    reader.run("arguments[0].scrollIntoView({block: 'center'})", family)
    family.find_element(By.TAG_NAME, "summary").click()
    assert "0000000D" in family.text and "0000000E" in family.text

    # The second file was not read in the first minute, whatever the label beside its rows says.
    reader.open(DESK)
    tips = {tip for line in range(100) for tip in reader.run(SWEEP, reader.heat_map(), line / 100)}
    minutes = {tip[11:16] for tip in tips if "mail.img" in tip}
    assert minutes == {"16:37"} and not any("idle\n" in tip for tip in tips), tips
    on_paper(reader)


def zooming(reader):
    heat = reader.heat_map()

    def view():
        return [int(number) for number in heat.get_attribute("data-view").split(",")]

    whole = view()
    reader.mouse().move_to_element(heat).click_and_hold().move_by_offset(1, 1).release().perform()
    assert view() == whole
    reader.mouse().move_to_element(heat).click_and_hold().move_by_offset(200, 5).release().perform()
    assert view()[2] < whole[2] / 3 and view()[3] == whole[3]
    heat.find_element(By.TAG_NAME, "button").click()
    assert view() == whole
    reader.mouse().move_to_element(heat).click_and_hold().move_by_offset(-600, 300).release().perform()
    assert view()[0] == 0 and view()[1] + view()[3] == whole[3] and view()[3] < whole[3]
    heat.send_keys("0+")
    zoomed = view()
    heat.send_keys(Keys.ARROW_RIGHT)
    assert zoomed[2] <= whole[2] / 2 + 1 and view()[0] > zoomed[0]
    heat.send_keys(Keys.ESCAPE)
    assert view() == whole


def demo(reader):
    """Days of the demo, beside a device whose name is markup."""
    for size in in_any_light(reader):
        assert reader.run("return document.documentElement.scrollHeight") < 9000
        assert "backup hogs" in reader.one("#overview .card").text
        reader.run("document.getElementById('device-1').scrollIntoView()")
        reader.until(lambda: reader.one("nav [aria-current=true]").get_attribute("hash") == "#device-1")
        marked = reader.edges(reader.one("nav [aria-current=true]"))
        assert marked["top"] == 0 and marked["left"] >= 0 and marked["right"] <= size[0]
    reader.run(OPEN_ALL)
    assert reader.is_no_wider_than_the_window()
    for legend in reader.all("#device-0 .legend"):
        boxes = [reader.edges(entry) for entry in legend.find_elements(By.XPATH, "*")]
        for left, right in zip(boxes, boxes[1:], strict=False):
            assert left["right"] <= right["left"] or left["bottom"] <= right["top"] + 0.5, legend.text

    reader.open(DESK)
    zooming(reader)
    assert "offset order" not in reader.one("body").text
    reader.run(OPEN_ALL)
    text = reader.one("body").text
    assert reader.browser.title == "blkheat report" and "<img src=x" in text, "a name became markup"
    for wanted in ["Skew", "offset order", "Cluster sizes", "coloured by cluster", "rise and fall together"]:
        assert wanted in text, wanted
    assert any(command in text for command in ["blkheat migrate", "blkheat autopilot", "lvconvert"])
    assert not any(word in text for word in ["dist_rate", "intersect_rate", "`"])
    assert "NaN" not in re.sub(r"base64,[^\"&]*", "", reader.browser.page_source)
    assert reader.run("return performance.getEntriesByType('resource').length") == 0
    on_paper(reader)


def bursts(reader):
    """Forty bursts of a minute in the night in which Berlin's clocks go forward. The last is at 12:36."""
    for size in [DESK, PHONE]:
        reader.open(size)
        heat = reader.heat_map()
        assert reader.browser.execute_async_script(BURSTS, heat, 0.99) == 40
        times = [tip[:16] for tip in reader.run(SWEEP, heat, 0.99) if "requests" in tip]
        assert (times[0], times[-1]) == ("2026-03-28 20:00", "2026-03-29 12:36"), times


def crowd(reader):
    """Six hundred devices."""
    reader.open(DESK)
    assert len(reader.all(".device")) == 4 and len(reader.all("#devices > .scroll tbody tr")) == 12
    assert (
        "588 more" in reader.one("#devices").text and "Found nothing wrong on 600 devices" in reader.one(".card").text
    )
    assert reader.run("return document.documentElement.scrollHeight") < 6000


options = webdriver.ChromeOptions()
options.binary_location = shutil.which("chromium")
for flag in ["headless", "hide-scrollbars", *QUIET.split()] + ["no-sandbox"] * (os.geteuid() == 0):
    options.add_argument(f"--{flag}")
options.set_capability("goog:loggingPrefs", {"browser": "ALL"})

with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as chromium:
    case = {case.__name__: case for case in [incidents, demo, bursts, crowd]}[sys.argv[1]]
    case(Reader(chromium, Path(sys.argv[2]).resolve().as_uri()))
    assert chromium.get_log("browser") == []
print("all works")
