"""The route map, with and without a tile server, and the response steps beside it."""

import io
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imsave
from playwright.sync_api import expect
from pydantic import ValidationError

import gradeline
from gradeline.settings.map_tiles import MapTiles
from gradeline_adapters.line_file import load_line
from tests.support.console import button, page_of, region
from tests.support.servers import wait_for

LEAK = {"x_m": 36.5e3, "x_low_m": 35e3, "x_high_m": 39e3, "volume_m3": 150.0}


@pytest.fixture(scope="module")
def demo():
    return load_line(Path(gradeline.__file__).parent / "demo" / "line.toml")


@pytest.fixture
def tile_server():
    """Has tiles up to zoom 10, but never sends the first. Gives its host, and each request's zoom, column and row."""
    asked, tile, test_over = [], io.BytesIO(), threading.Event()
    imsave(tile, np.full((256, 256, 3), 0.8))

    class Tiles(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(place := tuple(map(int, re.findall(r"\d+", self.path))))
            if place == asked[0]:  # so the next view is chosen while this one is still loading
                test_over.wait()
                return
            self.send_response(200 if place[0] <= 10 else 404)
            self.end_headers()
            self.wfile.write(tile.getvalue() if place[0] <= 10 else b"")

    with ThreadingHTTPServer(("127.0.0.1", 0), Tiles) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,)).start()
        yield f"127.0.0.1:{server.server_port}", asked
        test_over.set()
        server.shutdown()


def east_of(locator):
    box = locator.bounding_box()
    return box["x"] + box["width"] / 2


def test_a_loss_lies_between_its_valves_with_its_footprint_and_its_steps(start, demo, visit):
    worker = start(lines=[demo])
    alarm = worker.record(1, **LEAK)
    page = visit(worker, page_of(alarm))
    chart = region(page, "Map")
    expect(chart.locator(".spill.pool")).not_to_have_count(0)
    expect(region(page, "Response")).to_be_visible()  # it takes half of the map's width
    west, loss, east = (east_of(chart.locator(".mark", has_text=name)) for name in ("BV-029", "Leak, km", "BV-045"))
    assert (loss - west) / (east - west) == pytest.approx((36.5 - 29) / (45 - 29), abs=0.03)
    interval = chart.locator("path.interval.loss").evaluate("path => path.getBBox().width")
    assert interval / (east - west) == pytest.approx(4 / 16, abs=0.03)
    expect(chart.locator(".degree", has_text=re.compile(r"69\.0+°\sE"))).to_have_count(1)
    button(page, "Footprint").click()
    expect(chart.locator(".leaflet-control-scale")).to_have_text(re.compile(r"\d m$"))
    button(page, "Whole line").click()
    for name in ("Ridge", "Ford", "Outlet"):
        expect(chart.get_by_text(name, exact=True)).to_be_in_viewport()

    steps = region(page, "Response")
    expect(steps.get_by_role("link", name="+1 202 555 0100")).to_have_attribute("href", "tel:+12025550100")
    box = steps.get_by_role("checkbox", name="Tell the shift supervisor")
    for words, is_checked in (("1 of 5 steps done", True), ("0 of 5 steps done", False)):
        box.click()
        expect(steps).to_contain_text(words)
        expect(box).to_be_checked(checked=is_checked)
    expect(region(page, "Timeline")).to_contain_text(re.compile(r"Step undone\s+by local.*Step done\s+by local", re.S))


def test_the_operators_tiles_lie_under_the_route_and_missing_ones_are_told(start, demo, visit, tile_server):
    host, asked = tile_server
    worker = start(lines=[demo])
    worker.record(1, **LEAK)
    page = visit(worker, other_hosts=[host], color_scheme="dark")
    chart = region(page, "Map")
    expect(chart).to_contain_text("Ridge")
    tiles = MapTiles(tiles=f"http://{host}/{{z}}/{{x}}/{{y}}.png", attribution="<b>Survey</b>")
    worker.runtime.settings = worker.runtime.settings.model_copy(update={"map": tiles})  # as a reload does
    page.reload(wait_until="commit")
    expect(chart.locator("img.leaflet-tile-loaded").first).to_be_visible()
    expect(chart.get_by_role("heading")).to_contain_text("<b>Survey</b>")
    expect(page.locator("html")).to_have_attribute("data-theme", "dark")
    zoom, latitude, longitude = asked[0][0], np.radians(demo.route.latitude[0]), demo.route.longitude[0]
    inlet = np.array([longitude / 360 + 0.5, 0.5 - np.arcsinh(np.tan(latitude)) / (2 * np.pi)]) * 2**zoom
    wait_for(lambda: (zoom, *inlet.astype(int)) in asked)
    button(page, "Loss").click()
    expect(chart.get_by_role("heading")).to_contain_text("gave no tiles")
    expect(chart.get_by_text("Leak, km 36.5")).to_be_visible()


@pytest.mark.parametrize(
    ("address", "cause"),
    [
        ("https://{s}.maps.example/{z}/{x}/{y}.png", "name one host"),
        ("https://me:secret@maps.example/{z}/{x}/{y}.png", "without a password"),
        ("https://maps.example; script-src */{z}/{x}/{y}", "name one host"),
        ("https://maps.example/{z}/{x}.png", "the address needs"),
    ],
)
def test_a_tile_address_that_browsers_could_not_use_is_refused(address, cause):
    with pytest.raises(ValidationError, match=cause):
        MapTiles(tiles=address)
