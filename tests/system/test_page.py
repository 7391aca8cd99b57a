"""The page, in headless Chromium."""

import csv
import re
import shutil
import signal
import tomllib

import pytest
from conftest import GANTRY, eventually
from playwright.sync_api import expect, sync_playwright

expect.set_options(timeout=120_000)

# Time passes only while the axis has work, or on request.
VIRTUAL_CLOCK = "[sim]\nspeed = 0\n"
LONG_CYCLE = "[bus]\ninterface = 'virtual'\ncycle_us = 2000\n"


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium")
    assert chromium, "chromium is not on the PATH"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def page(browser):
    page = browser.new_page(has_touch=True, viewport={"width": 1280, "height": 900})
    page.set_default_timeout(120_000)
    errors = []
    page.on("pageerror", lambda error: errors.append(error))
    # The polling goes on after an error, and leaves only this warning of it.
    page.on("console", lambda line: line.type == "warning" and errors.append(line.text))
    yield page
    page.close()
    assert [error for error in errors if not re.search("fetch|timed out", str(error))] == []


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def centre(locator):
    box = locator.bounding_box()
    return {"x": box["x"] + box["width"] / 2, "y": box["y"] + box["height"] / 2}


def readings(page, channel, label):
    """The numbers in one line of the readout beside a lane."""
    lines = page.locator(f"[data-channel='{channel}'] > text").all_text_contents()
    return next([float(n) for n in line.split()[1:]] for line in lines if line.startswith(label))


def test_an_axis_is_commissioned_from_the_page(start_daemon, page):
    daemon = start_daemon(VIRTUAL_CLOCK)
    fetched = []
    page.on("request", lambda request: fetched.append(request.url))
    page.goto(daemon.url)
    answer, position = page.locator("#answer"), page.locator("#position")

    page.get_by_label("Target").fill("128")
    button(page, "Move").click()
    expect(answer).to_contain_text("not_enabled: the axis is disabled: enable it first")
    button(page, "Enable").click()
    expect(answer).to_have_text("Enable: done")
    page.get_by_label("Step").select_option("1 mm")
    button(page, "Jog \N{MINUS SIGN}").click()
    expect(answer).to_have_text("Jog: done")
    expect(position).to_have_text("-1.0000 mm")
    questions = []
    page.once("dialog", lambda dialog: (questions.append(dialog.message), dialog.dismiss()))
    page.get_by_label("Present position").fill("28")
    button(page, "Set position").click()
    expect(answer).to_have_text("Set position: cancelled")
    assert "shift by 29.000 mm" in questions[0]
    page.once("dialog", lambda dialog: dialog.accept())
    page.get_by_label("Present position").fill("28")
    button(page, "Set position").click()
    expect(answer).to_contain_text("zero_counts = -2900000")
    expect(position).to_have_text("28.0000 mm")
    daemon.request("sim/advance", {"cycles": 100})

    page.get_by_label("Speed, mm/s", exact=True).fill("400")
    page.get_by_label("Override").fill("50")
    button(page, "Set override").click()
    expect(page.locator("#remarks")).to_contain_text("override 50 %")
    button(page, "Move").click()
    expect(answer).to_have_text("Move: done")
    expect(page.locator("#capture")).to_contain_text("to 128.000 mm")
    assert readings(page, "Velocity", "max")[0] == pytest.approx(200, abs=0.1)

    page.get_by_label("Override").fill("100")
    button(page, "Set override").click()
    expect(answer).to_have_text("Override: 100 %")
    button(page, "Identify").click()
    expect(answer).to_contain_text("frequency_hz")
    keys = tomllib.loads(answer.inner_text().split("\n", 1)[1])
    assert keys["frequency_hz"] == pytest.approx(26.9, abs=0.1)
    assert all(url.startswith((daemon.url, "data:")) for url in fetched)


def test_the_scope_shows_a_move_long_after_it(start_daemon, page):
    # The base rings at 22.0 Hz, which the model does not know.
    truth = "stiffness_n_per_m = 1.004e7\n[estimator]\nenabled = false\n"
    daemon = start_daemon(LONG_CYCLE + VIRTUAL_CLOCK + truth)
    daemon.request("enable", {})
    move = daemon.request("moves?wait=true", {"position_m": 0.2})
    daemon.request("sim/advance", {"cycles": 7000})
    page.goto(daemon.url)
    expect(page.locator("#capture")).to_contain_text("done · 14 s ago")
    expect(page.locator("#moves")).to_contain_text("above tolerance")
    expect(page.locator("#residual circle.bad")).to_have_count(1)
    expect(page.locator("#spectrum")).to_contain_text("model 26.89")
    expect(page.locator("#spectrum")).to_contain_text(re.compile(r"peak at (21\.9|22|22\.1) Hz"))
    expect(page.locator("[data-channel='Control word']")).to_contain_text("enable operation")
    expect(page.locator("[data-channel='Status word']")).to_contain_text("operation enabled")
    assert readings(page, "Position", "min") == [0, 0]
    assert readings(page, "Position", "max")[0] == 200
    assert readings(page, "Velocity", "max")[0] == pytest.approx(1500, abs=1)
    assert readings(page, "Force", "max")[0] > 25 * 20 * 0.9

    with page.expect_download() as download:
        button(page, "Download").click()
    with open(download.value.path()) as file:
        rows = {round(float(row["t_s"]) * 1e3): row for row in csv.DictReader(file)}
    start_ms = round(move["started_s"] * 1e3)
    assert list(rows) == list(range(start_ms - 20, round(move["ended_s"] * 1e3) + 1001, 2))

    lanes = page.locator("#lanes")
    for across in [200, 300]:
        lanes.click(position={"x": across, "y": 100})
    cursors = dict(re.findall(r"(?:^| )([AB]) ([\d.]+) ms", page.locator("#cursors").inner_text()))
    for name in "AB":
        row = rows[start_ms + round(float(cursors[name]))]
        wanted = [float(row[key]) * 1e3 for key in ["target_m", "position_m"]]
        assert readings(page, "Position", f"{name} ") == pytest.approx(wanted, abs=1e-4)

    button(page, "Clear cursors").click()
    lanes.drag_to(lanes, source_position={"x": 200, "y": 99}, target_position={"x": 300, "y": 99})
    assert 0 < readings(page, "Position", "min")[0] < readings(page, "Position", "max")[0] < 200
    button(page, "Fit").click()
    assert readings(page, "Position", "max")[0] == 200

    page.get_by_label("Source").select_option("Live")
    expect(page.locator("#capture")).to_have_text("The last 10 s")
    assert readings(page, "Position", "min")[0] == 200
    daemon.request("moves?wait=true", {"position_m": 0.1})
    eventually(lambda: readings(page, "Position", "min")[0] == 100)
    assert readings(page, "Position", "max")[0] == 200


def test_stale_data_looks_stale_within_two_seconds(start_daemon, page):
    daemon = start_daemon(LONG_CYCLE)
    page.clock.install()
    page.goto(daemon.url)
    state = page.locator("#state")
    expect(state).to_have_text("disabled")
    # On the page's own clock, so that the host's load does not count.
    page.clock.pause_at(page.evaluate("Date.now()") / 1e3 + 60)
    eventually(lambda: page.clock.run_for(200) or state.inner_text() == "disabled")
    daemon.process.send_signal(signal.SIGSTOP)
    page.wait_for_timeout(500)
    page.clock.run_for(2000)
    assert state.inner_text() == "no answer"
    expect(page.locator("#position")).to_have_css("text-decoration-line", "line-through")
    expect(button(page, "Move")).to_be_disabled()
    expect(button(page, "Stop")).to_be_enabled()

    page.clock.resume()
    daemon.process.send_signal(signal.SIGCONT)
    expect(page.locator("#link")).to_be_hidden()
    daemon.process.kill()
    expect(state).to_have_text("unreachable")


def test_a_cycle_that_stands_looks_stale(start_daemon, page):
    daemon = start_daemon(VIRTUAL_CLOCK)
    page.goto(daemon.url)
    expect(page.locator("#state")).to_have_text("cycle stands")
    expect(page.locator("#position")).to_have_css("text-decoration-line", "line-through")


@pytest.mark.parametrize("size", [(1280, 800), (768, 1024), (390, 700)], ids=str)
def test_stop_stays_in_view_and_a_fault_shifts_nothing(start_daemon, page, size):
    daemon = start_daemon(LONG_CYCLE)
    daemon.request("enable", {})
    page.set_viewport_size({"width": size[0], "height": size[1]})
    page.goto(daemon.url)
    expect(page.locator("#state")).to_have_text("standstill")

    def places():
        script = "buttons => buttons.map(button => button.getBoundingClientRect().toJSON())"
        return page.locator("button").evaluate_all(script)

    before, stop = places(), centre(button(page, "Stop"))
    daemon.request("sim/faults", {"kind": "drive_fault"})
    expect(page.locator("#fault")).to_contain_text(re.compile("drive_fault: .*0x2310"))
    expect(page.locator("#faults")).to_contain_text(re.compile("drive_fault: .*0x2310"))
    assert places() == before

    daemon.request("reset", {})
    daemon.request("enable", {})
    daemon.request("moves", {"position_m": 0.5, "velocity_m_per_s": 0.001})
    page.locator("#bus").scroll_into_view_if_needed()
    page.touchscreen.tap(**stop)
    expect(page.locator("#moves tr").first).to_contain_text("stopped: the axis was stopped")


def test_a_jog_runs_only_while_it_is_held(start_daemon, page):
    daemon = start_daemon(LONG_CYCLE + "[axis]\njog_timeout_ms = 5000\n")
    daemon.request("enable", {})
    page.goto(daemon.url)
    page.get_by_label("Jog speed").fill("2")
    jog = button(page, "Jog +")
    browser = page.context.new_cdp_session(page)

    def touch(kind, *points):
        browser.send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": points})

    def press_mouse():
        page.mouse.up()
        jog.hover()
        page.mouse.down()

    def press_finger():
        touch("Start", centre(jog))

    def press_key():
        jog.focus()
        page.keyboard.down("Space")

    for press, release in [
        (press_finger, lambda: touch("End")),
        (press_finger, lambda: touch("Cancel")),
        (press_key, lambda: page.keyboard.up("Space")),
        (press_key, page.get_by_label("Target").focus),
        (press_mouse, page.mouse.up),
        (press_mouse, lambda: page.mouse.move(600, 400)),
        (press_mouse, lambda: page.evaluate("dispatchEvent(new Event('blur'))")),
        (press_finger, lambda: touch("Move", {"x": 600, "y": 400})),
    ]:
        page.keyboard.up("Space")
        expect(jog).to_be_enabled()
        press()
        expect(page.locator("#drive")).to_contain_text("2.0 mm/s")
        with page.expect_request(lambda request: request.post_data == '{"velocity_m_per_s":0}'):
            release()
        expect(page.locator("#answer")).to_have_text("Jog: released")
        expect(page.locator("#drive")).to_contain_text("0.0 mm/s · at rest")
    assert [move["state"] for move in daemon.request("moves")] == ["aborted"] * 8


def test_commands_go_to_the_chosen_axis_and_stop_to_all(start_daemon, page):
    daemon = start_daemon(VIRTUAL_CLOCK, machine=GANTRY)
    page.goto(daemon.url)
    button(page, "Enable all").click()
    expect(page.locator("#answer")).to_have_text("Enable all: done")
    page.locator("#axes button").nth(1).click()
    expect(page.locator("#axis")).to_have_text("y")
    page.get_by_label("Target").fill("80")
    button(page, "Move").click()
    expect(page.locator("#answer")).to_have_text("Move y: done")
    daemon.request("sim/advance", {"cycles": 500})
    expect(page.locator("#spectrum")).to_contain_text("model 35")

    def each(key):
        return [axis[key] for axis in daemon.request("status")["axes"].values()]

    assert each("target_m") == [0, 0.08, 0]
    button(page, "Stop").press("Enter")
    expect(page.locator("#answer")).to_contain_text("Stop: done")
    assert each("locked") == [True] * 3
    page.locator("#axes button").nth(2).click()
    expect(page.locator("#lanes")).to_have_text("no move yet")


def test_a_move_id_stays_plain_text(start_daemon, page):
    daemon = start_daemon(VIRTUAL_CLOCK)
    markup = "<img src=x onerror=document.title='taken'>"
    daemon.request("enable", {})
    daemon.request("moves?wait=true", {"distance_m": 0.001, "id": markup})
    page.goto(daemon.url)
    expect(page.locator("#moves td").first).to_have_text(markup)
    expect(page.locator("#capture")).to_contain_text(markup)
    assert page.locator("img").count() == 0


def test_the_page_asks_for_the_token(start_daemon, page, tmp_path):
    (tmp_path / "token").write_text("a-token-of-enough-length")
    daemon = start_daemon(LONG_CYCLE, http_settings=f"token_file = '{tmp_path}/token'")
    page.goto(daemon.url)
    expect(page.locator("#state")).to_have_text("token needed")
    page.get_by_label("Token").fill("a wrong “token”")
    button(page, "Connect").click()
    expect(page.locator("#login")).to_contain_text("refuses that token")
    page.get_by_label("Token").fill("a-token-of-enough-length")
    button(page, "Connect").click()
    expect(page.locator("#state")).to_have_text("disabled")


def test_a_page_from_another_origin_commands_nothing(start_daemon, page):
    daemon = start_daemon(VIRTUAL_CLOCK)
    # The same daemon under another name is another origin, and this route sets no page policy.
    page.goto(f"{daemon.url}/v1/status".replace("127.0.0.1", "localhost"))
    with page.expect_response(f"{daemon.url}/v1/enable"):
        page.evaluate(f"fetch('{daemon.url}/v1/enable', {{method: 'POST', mode: 'no-cors'}}); 0")
    assert daemon.request("status")["state"] == "disabled"
    assert " enable " not in daemon.log.read_text()
