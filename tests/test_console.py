"""The console in a real browser. Every tab also checks that nothing failed and no request left the origin."""

import re
import time
from contextlib import ExitStack
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from playwright.sync_api import expect

from gradeline.settings import Holder
from gradeline.store import balances, tokens
from gradeline_adapters.line_file import load_line
from gradeline_models.detection.results import Evidence, HourBalance
from gradeline_models.units import UNITS
from tests.support.console import Site, chromium, tab
from tests.support.recordings import START, record
from tests.support.servers import receiver, wait_for

expect.set_options(timeout=30_000)
MARKUP = """<img src=x onerror="alert(1)"> & 'q' #?%20"""


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def visit(browser):
    with ExitStack() as stack:

        def visit(worker, address="", **options):
            worker.site = Site(worker)
            stack.callback(worker.site.stop)
            return stack.enter_context(tab(browser, worker.site, address, **options))

        yield visit


@pytest.fixture
def leaking(start, leak_frames):
    """Makes a worker whose line sprang a leak five minutes ago; gives it and the alarm."""

    def leaking(**settings):
        worker = start(**settings)
        feed_until_now(worker, leak_frames[:600])
        (alarm,) = worker.items("alarms", kind="leak")
        return worker, alarm

    return leaking


def feed_until_now(worker, frames):
    shift = round(time.time() - frames[-1][0])
    worker.feed([(moment + shift, values) for moment, values in frames])
    worker.turn()


def row(page, table, name):
    return region(page, table).get_by_role("row").filter(has=page.get_by_role("cell", name=name, exact=True))


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def region(page, name):
    return page.get_by_role("region", name=name, exact=True)


def page_of(recorded):
    return recorded.replace("alarms/", "alarm/")


def token_for(worker, role):
    made = tokens.create(worker.runtime.database, Holder(name=f"the {role}", role=role), "test")
    worker.turn()
    return made


def sign_in(page, token):
    page.get_by_label("Token").fill(token)
    page.keyboard.press("Enter")


def downloaded(page, name):
    with page.expect_download(timeout=120_000) as download:
        button(page, name).click()
    return download.value.path().read_text("utf-8-sig")


def test_from_the_overview_to_an_acknowledged_leak(leaking, visit):
    worker, alarm = leaking()
    page = visit(worker)
    expect(page).to_have_title("(1) Leak · Gradeline")
    for sign in ("Transient model found it", "Rupture test watches, but needs", "Static test cannot see"):
        expect(region(page, "Is it real?")).to_contain_text(sign)
    page.get_by_role("link", name="Open the alarm").click()
    expect(region(page, "Evidence")).to_contain_text(alarm["evidence"][0]["says"])
    expect(region(page, "Where?")).to_contain_text(re.compile(rf"km\s{alarm['km']:.1f}.*BV-014.*BV-029", re.S))
    expect(region(page, "How big?")).to_contain_text(f"{alarm['rate_m3h']:.1f} m³/h")
    expect(region(page, "Gradient line")).to_contain_text(f"Leak, km {alarm['km']:.1f}")
    expect(region(page, "Trends").locator("canvas")).to_have_count(3)
    expect(region(page, "Outflow forecast")).to_contain_text("are closed (BV-014, BV-029)")
    button(page, "Acknowledge").click()
    expect(region(page, "Timeline")).to_contain_text("Acknowledged by local")
    expect(page).to_have_title("Gradeline")
    assert worker.get(f"alarms/{alarm['id']}")["state"] == "acknowledged"
    assert alarm["id"] in downloaded(page, "Incident report")


def test_valves_shut_in_the_whole_interval_and_doubts_are_shown(leaking, visit):
    worker, _ = leaking()
    place = {"x_m": 28e3, "x_low_m": 15e3, "x_high_m": 33e3}
    page = visit(worker, page_of(worker.record(99, **place, rate_m3s=0.1, methods=("gradient line",))))
    expect(region(page, "Where?")).to_contain_text(re.compile(r"BV-014.*BV-045", re.S))
    signs = (
        "1 method found it.*Gradient line found it.*Transient model watches, and has not found it"
        ".*imbalance does not show it.*no one place.*Treat it as real"
    )
    expect(region(page, "Is it real?")).to_contain_text(re.compile(signs, re.S))


def test_a_rupture_leads_and_cannot_be_shelved_and_a_disproved_loss_comes_last(start, visit):
    worker = start()
    rupture = worker.record(1, rupture=True, methods=("rupture", "volume balance"))
    worker.record(2, raised_at=START + 60)
    ending = Evidence("end", "15.9 m³ lie between km 16.1 and 32.2.")
    worker.record(3, raised_at=START + 120, ended_at=START + 600, disproved=True, evidence=(ending,))
    page = visit(worker)
    expect(page).to_have_title("(3) Rupture · Gradeline")
    worker.post(f"{rupture}/acknowledge")
    rows = region(page, "Standing alarms").locator("tbody tr")
    expect(rows).to_contain_text([re.compile(words, re.S) for words in ("Rupture.*Ack", "Leak.*Unack", "Disproved")])
    page.get_by_role("link", name="Open the alarm").click()
    expect(page.get_by_role("heading", level=1)).to_contain_text("Rupture on crude")
    expect(region(page, "Is it real?")).to_contain_text("2 methods agree")
    expect(page.get_by_role("button", name=re.compile("Shelve|Close"))).to_have_text(["Close…"])

    page.go_back()
    rows.last.get_by_role("link", name="Leak").click()
    button(page, "Settings").click()
    for name, value in {"distance": "mi", "volume": "bbl"}.items():
        page.locator(f"select[name={name}]").select_option(value)
    button(page, "Save").click()
    expect(region(page, "Is it real?")).to_contain_text("Disproved")
    expect(region(page, "Is it real?")).to_contain_text("100 bbl lie between mile 10.0 and 20.0.")


def test_a_whole_pipeline_shows_its_stations_signals_methods_and_over_and_short(start, examples, visit):
    line = load_line(examples / "three-stations.toml")
    times, values = record(line, 900, seed=1)
    values[:, line.tags.index("ZT-188")] = 0.0
    values[-40:, line.tags.index("PT-072-D")] = np.nan
    worker = start(lines=[line])
    feed_until_now(worker, list(zip(times.tolist(), values, strict=True)))
    page = visit(worker, "line/three-stations")
    chart = region(page, "Gradient line")
    expect(chart.locator("circle.gauge")).to_have_count(2 * 11)  # head and deviation
    for label in ("Ridge", "Ford", "BV-188: shut", "PT-072-D: missing", "PT-139-S", "PT-139-D"):
        expect(chart.locator("text", has_text=label)).to_have_count(1)
    pieces = chart.locator("path.measured").first.get_attribute("d").split("M")[1:]
    _, middle, _ = ([[float(n) for n in point.split()] for point in piece.split("L")] for piece in pieces)
    suction, discharge = middle[2:4]
    assert suction[0] == discharge[0] and suction[1] > discharge[1]  # pixels count downwards

    for tag, words in {"ZT-188": "Shut", "ZT-023": "Open", "PUMPS-072": "2 running", "PIG-000": "No pig"}.items():
        expect(row(page, "Signals", tag)).to_contain_text(words)
    expect(row(page, "Instruments", "PT-139-S")).to_contain_text("Suction")
    expect(region(page, "Trends")).to_contain_text(re.compile("Pressure from Ridge to Ford, kPa.*PT-139-S.*Ford to"))
    expect(region(page, "Trends")).not_to_contain_text("ZT-")
    expect(row(page, "Methods", "Rupture test")).to_contain_text(re.compile(r"Watching.*m³/h in", re.S))
    expect(row(page, "Methods", "Static test")).to_contain_text(re.compile("Waiting.*shut in", re.S))


def test_over_and_short_by_hour_day_and_month(start, visit):
    worker = start()
    hours = [HourBalance(1_780_264_800 + 3600 * n, 3600, 1000, 990, 1, 2, 4) for n in range(3)]  # 31 May, 22:00
    with worker.runtime.database.transaction() as connection:
        balances.save(connection, "crude", hours)
    page = visit(worker, "line/crude")
    newest = region(page, "Over and short").locator("tbody tr").first.get_by_role("cell")
    figures = ["1 h", "1000.0", "990.0", "+10.0", "+1.00 %", "+7.0", "+3.0", "+0.30 %"]
    expect(newest).to_have_text(["2026-06-01 00:00", *figures])
    for period, name in (("Day", "2026-05-31"), ("Month", "2026-05")):
        button(page, period).click()
        expect(row(page, "Over and short", name)).to_contain_text(re.compile(r"2000\.0.*\+20\.0.*\+6\.0", re.S))


def test_a_closed_loss_stays_in_sight_until_it_is_accepted_and_that_can_be_undone(leaking, visit):
    worker, alarm = leaking()
    worker.post(f"alarms/{alarm['id']}/close", verdict="false")
    worker.turn(later_s=2)
    page = visit(worker)
    expect(page.get_by_role("banner")).to_contain_text("Closed loss")
    expect(region(page, "Lines")).to_contain_text(re.compile("1 of 1 abnormal.*Closed loss", re.S))
    region(page, "Lines").get_by_role("link", name="crude").click()

    def confirm(verb, warning):
        button(page, f"{verb}…").click()
        expect(page.get_by_role("dialog")).to_contain_text(warning)
        expect(page.get_by_label("Reason")).to_have_attribute("required", "")
        page.get_by_label("Reason").fill("meter proved")
        button(page, verb).click()
        expect(page.get_by_role("dialog")).to_have_count(0)
        worker.turn(later_s=2)

    confirm("Accept as baseline", "it will go on escaping")
    expect(region(page, "Accepted loss")).to_be_visible()
    page.get_by_role("link", name="Overview").click()
    expect(region(page, "Lines")).to_contain_text("Accepted loss")
    expect(page.locator("body")).not_to_contain_text("Closed loss")
    page.go_back()
    confirm("Undo acceptance", "calls again")
    expect(region(page, "Closed loss")).to_be_visible()
    assert [event["action"] for event in worker.items("audit")[:2]] == ["baseline_revoked", "baseline_accepted"]


def test_sign_in_and_roles(start, visit):
    with receiver() as (url, messages):
        worker = start(webhook=[{"name": "pager", "url": url}])
        address = page_of(worker.record(1))
        made = {role: token_for(worker, role) for role in ("viewer", "admin")}
        page = visit(worker, address)
        sign_in(page, "mistyped")
        expect(page.get_by_role("alert")).to_have_text("This token is not valid.")
        sign_in(page, made["viewer"])
        expect(region(page, "Timeline")).to_contain_text("Raised")
        expect(page.get_by_role("button", name=re.compile("Acknowledge|Shelve|Close|Add note"))).to_have_count(0)
        page.get_by_role("link", name="Service", exact=True).click()
        expect(region(page, "Receivers")).to_contain_text("pager")
        expect(button(page, "Send a test to pager")).to_have_count(0)

        button(page, "Sign out").click()
        sign_in(page, made["admin"])
        button(page, "Send a test to pager").click()
        expect(region(page, "Deliveries")).to_contain_text("receiver.test")
        worker.turn()
        assert messages[-1].content["type"] == "receiver.test"
        tokens.revoke(worker.runtime.database, "the admin", "test")
        worker.turn()
        expect(page.get_by_role("banner")).to_contain_text("Your sign-in is no longer valid")


def test_shelve_and_close(start, visit):
    worker = start()
    alarm = worker.record(1)
    page = visit(worker, page_of(alarm))
    button(page, "Shelve…").click()
    page.get_by_label("Reason").fill(" ")
    button(page, "Shelve").click()
    expect(page.get_by_role("dialog").get_by_role("alert")).to_contain_text("at least 1 character")
    page.get_by_label("Reason").fill("pig run")
    button(page, "Shelve").click()
    expect(page.get_by_role("heading", level=1)).to_contain_text("Shelved until")
    until = datetime.fromisoformat(worker.get(alarm)["shelved_until"])
    assert until.timestamp() == pytest.approx(time.time() + 3600, abs=300)
    button(page, "Unshelve").click()
    expect(page.get_by_role("heading", level=1)).to_contain_text("Unacknowledged")
    button(page, "Close…").click()
    page.get_by_role("radio", name="It is still followed, and calls again after five minutes").check()
    button(page, "Close alarm").click()
    expect(page.get_by_role("heading", level=1)).to_contain_text("Closed: false alarm")
    assert worker.get(alarm)["verdict"] == "false"


def test_a_flood_is_acknowledged_at_once_but_not_its_leak(start, visit):
    worker = start()
    for number, kind in enumerate(["coverage", "leak", "instrument"]):
        worker.record(number, kind)
    page = visit(worker, "alarms")
    button(page, "Acknowledge 2 alarms…").click()
    button(page, "Acknowledge").click()
    expect(page).to_have_title("(1) Leak · Gradeline")
    assert [alarm["kind"] for alarm in worker.items("alarms", acknowledged=False)] == ["leak"]


def test_the_keyboard_alone_handles_an_alarm(start, visit):
    worker = start()
    alarm, page = worker.record(1), visit(worker)

    def tab_to_and_press(target):
        expect(target).to_be_visible()
        for _ in range(30):
            page.keyboard.press("Tab")
            if target.evaluate("element => element === document.activeElement"):
                return page.keyboard.press("Enter")
        return pytest.fail(f"Tab never reached {target}")

    tab_to_and_press(page.get_by_role("link", name="Open the alarm"))
    tab_to_and_press(button(page, "Acknowledge"))
    expect(button(page, "Acknowledge")).to_have_count(0)
    tab_to_and_press(button(page, "Close…"))
    for key in ("ArrowDown", "Tab", "o", "k", "Enter"):
        page.keyboard.press(key)
    expect(region(page, "Timeline")).to_contain_text("Verdict: test. ok")
    assert worker.get(alarm)["state"] == "closed"


def test_units_and_time_zone_are_kept(leaking, visit):
    worker, alarm = leaking()
    page = visit(worker, f"alarm/{alarm['id']}")
    button(page, "Settings").click()
    for name, value in {"distance": "mi", "flow": "bbl/h", "pressure": "psi", "zone": "Asia/Tehran"}.items():
        page.locator(f"select[name={name}]").select_option(value)
    button(page, "Save").click()
    page.reload()
    expect(region(page, "Where?")).to_contain_text(f"mile {alarm['km'] / 1.609344:.1f}")
    expect(region(page, "How big?")).to_contain_text(f"{alarm['rate_m3h'] * 6.28981:.0f} bbl/h")
    expect(region(page, "Trends")).to_contain_text("Pressure change, psi")
    expect(page.locator("body")).not_to_contain_text(re.compile(r"m³/h|kPa|km\s\d"))
    raised = datetime.fromisoformat(alarm["raised_at"]).astimezone(ZoneInfo("Asia/Tehran"))
    expect(page.get_by_role("main")).to_contain_text(re.compile(rf"Raised (\S+ )?{raised:%H:%M:%S}"))

    known = page.evaluate("import('./console/units.js').then((module) => module.UNITS)")
    for quantity, unit in {"pressure": "kPa", "flow": "m3/h", "temperature": "degC", "density": "kg/m3"}.items():
        for name, (scale, shift) in UNITS[quantity].items():
            assert [*known[quantity][name], 0][:2] == pytest.approx([scale / UNITS[quantity][unit].scale, shift])


def test_names_and_notes_stay_text(start, crude, visit):
    described = crude.model_dump(by_alias=True)
    for item in (described, described["fluid"][0], described["valve"][0]):
        item["name"] = MARKUP
    described["instrument"][1]["tag"] = MARKUP
    worker = start(lines=[type(crude).model_validate(described)])
    worker.record(1, x_m=20e3, x_low_m=19e3, x_high_m=21e3)
    page = visit(worker)
    region(page, "Lines").get_by_role("link", name=MARKUP).click()
    button(page, f"Take out of service: {MARKUP}").click()
    page.get_by_label("Reason").fill(MARKUP)
    button(page, "Take out of service").click()
    region(page, "Standing alarms").get_by_role("link", name="Leak").click()
    page.get_by_label("New note").fill(f"<script>alert(2)</script>{MARKUP}")
    button(page, "Add note").click()
    expect(region(page, "Timeline")).to_contain_text(f"<script>alert(2)</script>{MARKUP}")
    for name in ("Where?", "Trends"):
        expect(region(page, name)).to_contain_text(MARKUP)
    assert page.locator("main img, main script").count() == 0
    page.get_by_role("link", name="Audit").click()
    expect(page.get_by_role("cell", name=f"{MARKUP}: {MARKUP}")).to_be_visible()
    assert "default-src 'none'" in worker.api.get("/").headers["Content-Security-Policy"]


def test_trends_zoom_and_export_on_a_tablet(leaking, visit):
    worker, _ = leaking()
    page = visit(worker, "line/crude", viewport={"width": 768, "height": 1024})
    plot = page.locator(".u-over").first
    plot.scroll_into_view_if_needed()
    assert page.evaluate("document.documentElement.scrollWidth") <= 768
    box = plot.bounding_box()
    page.mouse.move(box["x"] + 0.8 * box["width"], box["y"] + 20)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.9 * box["width"], box["y"] + 20, steps=3)
    page.mouse.up()
    rows_an_hour = 3600 / worker.line.scan_s * len(worker.line.tags)
    assert len(downloaded(page, "CSV").splitlines()) == pytest.approx(rows_an_hour / 10, rel=0.05)
    button(page, "Zoom in").click()
    assert len(downloaded(page, "CSV").splitlines()) == pytest.approx(rows_an_hour / 20, rel=0.05)
    page.get_by_role("link", name="Reports").click()
    assert "crude" in downloaded(page, "Download CSV") and "crude" in downloaded(page, "Download report")


def test_500_lines_come_abnormal_first_and_can_be_filtered(start, crude, visit):
    worker = start(lines=[crude.model_copy(update={"name": "line 400"})])
    worker.record(1, kind="instrument")
    page = visit(worker)
    fresh = {"state": "steady", "heard_at": time.time() + 600, "sensitivity": []}
    lines = [fresh | {"name": f"line {n}"} for n in range(500)]
    lines[77]["state"], lines[300]["heard_at"] = "blind", time.time() - 600
    lines[450]["closed_loss_m3h"], lines[451]["accepted_loss_m3h"] = 12.0, 12.0
    page.route(re.compile(r"/api/v1/lines(\?|$)"), lambda route: route.fulfill(json={"items": lines}))
    names = region(page, "Lines").locator("td:first-child")
    expect(names).to_have_count(500)
    assert names.all_inner_texts()[:6] == ["line 450", "line 77", "line 400", "line 300", "line 0", "line 1"]
    page.keyboard.press("/")
    page.keyboard.type("LINE 49")
    expect(names).to_have_count(11)


@pytest.mark.parametrize(
    ("outage", "words"),
    [("stopped", "cannot be reached"), ("hanging", "does not answer"), ("database", "database is not available")],
)
def test_the_banner_shows_while_the_service_is_lost(start, visit, outage, words):
    worker = start()
    page = visit(worker)

    def rename(table, name):
        with worker.runtime.database.transaction() as connection:
            connection.exec_driver_sql(f"ALTER TABLE {table} RENAME TO {name}")

    begin, end = {
        "stopped": (worker.site.stop, worker.site.start),
        "hanging": (worker.site.freeze, worker.site.thaw),
        "database": (lambda: rename("counters", "away"), lambda: rename("away", "counters")),
    }[outage]
    page.get_by_text("No unacknowledged alarms").click()
    begin()
    expect(page.get_by_role("alert")).to_contain_text(re.compile(f"new alarms will not show here.*{words}", re.S))
    expect(button(page, "Silence horn")).to_be_visible()
    end()
    worker.record(1)
    expect(page).to_have_title("(1) Leak · Gradeline")


def test_the_horn_sounds_until_silenced_and_again_for_the_next_alarm(start, visit):
    worker = start()
    page = visit(worker)

    def tones():
        return page.evaluate("window.tones")

    page.get_by_text("No unacknowledged alarms").click()
    assert tones() == 0
    worker.record(1)
    wait_for(tones, 30)
    page.keyboard.press("s")
    heard = tones()
    page.wait_for_timeout(3000)  # longer than the tune's pause
    assert tones() == heard
    alarm = worker.record(2, kind="instrument")
    wait_for(lambda: tones() > heard, 30)
    worker.post(f"{alarm}/acknowledge")
    expect(button(page, "Silence horn")).to_have_count(0)
