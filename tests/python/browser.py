"""Opens the report in headless Chromium and uses it. A second argument names a screenshot to save."""

import os
import re
import shutil
import sys
from pathlib import Path

from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.support.wait import WebDriverWait

options = webdriver.ChromeOptions()
options.binary_location = shutil.which("chromium")
QUIET = "disable-gpu disable-quic no-first-run disable-background-networking disable-component-update disable-sync"
for flag in ["headless", "window-size=1200,1400", *QUIET.split()] + ["no-sandbox"] * (os.geteuid() == 0):
    options.add_argument(f"--{flag}")
options.set_capability("goog:loggingPrefs", {"browser": "ALL"})

with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as browser:
    browser.get(Path(sys.argv[1]).resolve().as_uri())
    text = browser.find_element(By.TAG_NAME, "body").text
    assert browser.title == "blkheat report" and "<img src=x" in text, "a name became markup"
    assert text.index("Findings") < text.index("The load is") < text.index("Requests by time and offset")
    assert "NaN" not in re.sub(r"base64,[^\"]*", "", browser.page_source)
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0

    device = browser.find_element(By.ID, "device-0")
    captions = " | ".join(caption.text for caption in device.find_elements(By.TAG_NAME, "figcaption"))
    for wanted in ["Skew", "Device time", "offset order", "cluster order", "Cluster sizes", "against offset"]:
        assert wanted in captions, wanted
    assert "coloured by cluster" in captions and "fast tier would serve" in captions

    heat = device.find_element(By.CLASS_NAME, "map")
    browser.execute_script("arguments[0].scrollIntoView({block: 'center'})", heat)
    tips = []
    for y in range(-250, -150, 6):
        webdriver.ActionChains(browser, duration=0).move_to_element_with_offset(heat, 0, y).perform()
        tips.append(heat.find_element(By.CLASS_NAME, "tip").text)
    assert any(
        re.fullmatch(r"[-\d]+ [:\d]+\n[\d.]+ GiB\nabout [\d.]+ requests a second\n/srv/.*", tip) for tip in tips
    ), tips
    whole = heat.get_attribute("data-view")
    webdriver.ActionChains(browser).click_and_hold().move_by_offset(200, 100).release().perform()
    assert heat.get_attribute("data-view") != whole
    webdriver.ActionChains(browser).double_click().perform()
    assert heat.get_attribute("data-view") == whole
    assert "/srv/images/batch.qcow2" in heat.text and "/srv/postgres/pg_wal/" in heat.text, heat.text
    assert "rise and fall together" in text

    # On a phone nothing is wider than the page, and the map's labels keep their size.
    phone = {"width": 360, "height": 740, "deviceScaleFactor": 1, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    drawn = "return arguments[0].querySelector('svg').viewBox.baseVal.width"
    WebDriverWait(browser, 10).until(lambda _: browser.execute_script(drawn, heat) <= 360)
    assert browser.execute_script("return document.documentElement.scrollWidth") <= 360
    browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
    assert browser.get_log("browser") == []
    assert len(browser.print_page()) > 100_000

    if len(sys.argv) > 2:
        browser.set_window_size(1200, device.rect["y"] + device.rect["height"])
        browser.save_screenshot(sys.argv[2])
print("all works")
