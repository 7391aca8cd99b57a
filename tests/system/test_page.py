"""The page, in headless Chromium."""

import re
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

expect.set_options(timeout=120_000)


@pytest.fixture
def page():
    chromium = shutil.which("chromium")
    assert chromium, "chromium is not on the PATH"
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page()
        page.set_default_timeout(120_000)
        errors = []
        page.on("pageerror", lambda error: errors.append(error))
        yield page
        assert errors == []


def test_an_axis_is_commissioned_from_the_page(start_daemon, page):
    daemon = start_daemon()
    fetched = []
    page.on("request", lambda request: fetched.append(request.url))
    page.goto(daemon.url)
    expect(page.locator("#state")).to_have_text("disabled")

    page.get_by_label("Target").fill("128")
    page.get_by_role("button", name="Move").click()
    expect(page.locator("#answer")).to_contain_text("enable it first")
    page.get_by_role("button", name="Enable").click()
    expect(page.locator("#state")).to_have_text("standstill")
    page.get_by_role("button", name="Move").click()
    expect(page.locator("#position")).to_have_text("128.0000 mm")
    for plot in ["path", "lag", "base", "frequency", "residual", "lateness"]:
        expect(page.locator(f"#{plot} polyline").first).to_be_attached()

    page.get_by_role("button", name="Identify").click()
    expect(page.locator("#answer")).to_have_text(re.compile(r"Identify: 26\.[89]\d\d Hz"))

    daemon.request("moves", {"position_m": 0.5, "velocity_m_per_s": 0.001})
    page.get_by_role("button", name="Halt").click()
    expect(page.locator("#moves tr").first).to_contain_text("the axis was halted")

    daemon.request("sim/faults", {"kind": "drive_fault"})
    expect(page.get_by_role("alert")).to_contain_text("0x2310")
    expect(page.locator("#faults")).to_contain_text("0x2310")
    assert all(url.startswith((daemon.url, "data:")) for url in fetched)


def test_a_move_id_stays_plain_text(start_daemon, page):
    daemon = start_daemon()
    markup = "<img src=x onerror=document.title='taken'>"
    daemon.request("enable", {})
    daemon.request("moves?wait=true", {"distance_m": 0.001, "id": markup})
    page.goto(daemon.url)
    expect(page.locator("#moves td").first).to_have_text(markup)
    assert page.locator("img").count() == 0


def test_the_page_asks_for_the_token(start_daemon, page, tmp_path):
    (tmp_path / "token").write_text("a-token-of-enough-length")
    daemon = start_daemon(http_settings=f"token_file = '{tmp_path}/token'")
    page.goto(daemon.url)
    page.get_by_label("Token").fill("a-token-of-enough-length")
    page.get_by_role("button", name="Connect").click()
    expect(page.locator("#state")).to_have_text("disabled")


def test_a_page_from_another_origin_commands_nothing(start_daemon, page):
    daemon = start_daemon()
    # The same daemon under another name is another origin, and this route sets no page policy.
    page.goto(f"{daemon.url}/v1/status".replace("127.0.0.1", "localhost"))
    with page.expect_response(f"{daemon.url}/v1/enable"):
        page.evaluate(f"fetch('{daemon.url}/v1/enable', {{method: 'POST', mode: 'no-cors'}}); 0")
    assert daemon.request("status")["state"] == "disabled"
    assert " enable " not in daemon.log.read_text()
