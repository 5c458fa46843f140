import os
import shutil
import subprocess
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

from explorer.reports.html import write_report
from tests.reports.awkward import MARKUP, result

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
FLAGS = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync", "--enable-unsafe-swiftshader"),
]
NO_WEBGL = """
const original = HTMLCanvasElement.prototype.getContext;
HTMLCanvasElement.prototype.getContext = function (kind, ...rest) {
  return kind.includes("webgl") ? null : original.call(this, kind, ...rest);
};
"""

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not CHROMIUM and not os.environ.get("CI"), reason="needs Chromium"),
]


@pytest.fixture(scope="module")
def opened(tmp_path_factory):
    """Opens a report of a sample, and holds it to no error and no request."""
    assert CHROMIUM, "CI must install Chromium"
    path = tmp_path_factory.mktemp("report") / "report.html"
    write_report(path, {"sample": result("hostile_sample")}, question=MARKUP)

    @contextmanager
    def page_of(first_script="", path=path):
        page, faults = browser.new_page(viewport={"width": 1000, "height": 1100}), []
        page.on("console", lambda line: line.type == "error" and faults.append(line.text))
        page.on("pageerror", lambda error: faults.append(error))
        page.on("request", lambda r: r.url.startswith(("data:", path.as_uri())) or faults.append(r))
        page.add_init_script(first_script)
        page.goto(path.as_uri())
        page.wait_for_selector(".panel[data-ready]", timeout=120_000)
        yield page
        assert page.evaluate("window.injected") is None
        assert faults == []
        page.close()

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=FLAGS)
        expect.set_options(timeout=30_000)
        yield page_of
        browser.close()


def test_brushing_an_axis_keeps_the_designs_in_that_range(opened):
    with opened() as page:
        assert page.locator("h1").inner_text() == MARKUP
        assert page.evaluate("[...document.images].every((image) => image.naturalWidth > 0)")
        assert page.evaluate("document.documentElement.scrollWidth") == 1000
        expect(page.locator(".tally")).to_have_text("200 of 200 designs")

        axis = page.locator(".axis-brush .background").first
        axis.scroll_into_view_if_needed()
        box = axis.bounding_box()
        x, top, height = box["x"] + box["width"] / 2, box["y"], box["height"]
        page.mouse.move(x, top + 0.25 * height)
        page.mouse.down()
        page.mouse.move(x, top + 0.5 * height, steps=3)
        page.mouse.up()
        expect(page.get_by_role("button", name="Show all")).to_be_visible()
        low, high = page.evaluate(
            "document.querySelector('.parallel').data[0].dimensions[0].constraintrange"
        )
        values = next(iter(result("hostile_sample").data.data_vars.values()))
        inside = int(((values >= low) & (values <= high)).sum())
        assert 30 < inside < 70
        expect(page.locator(".tally")).to_have_text(f"{inside} of 200 designs")

        page.get_by_role("button", name="Show all").click()
        expect(page.locator(".tally")).to_have_text("200 of 200 designs")


def test_without_webgl_the_panel_says_so_and_still_shows_each_design(opened):
    with opened(NO_WEBGL) as page:
        expect(page.locator(".hint")).to_contain_text("need WebGL")
        points = page.locator(".scatterlayer .point")
        assert points.count() == 200
        page.locator(".dots").scroll_into_view_if_needed()
        box = points.last.bounding_box()
        page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
        expect(page.locator(".hovertext")).to_contain_text("_g <u> = ")
        page.mouse.down()
        page.mouse.up()
        expect(page.locator(".picked")).to_contain_text(MARKUP)


def test_every_run_can_be_brushed_and_the_first_printed_page_holds_the_answer(opened, tmp_path):
    names = ["bracket", "bracket_sobol", "bracket_reliability"]
    path = write_report(tmp_path / "report.html", [result(name) for name in names])
    runs = result("bracket").runs
    with opened(NO_WEBGL, path) as page:
        tally, dots = page.locator(".tally").first, page.locator(".dots").first
        expect(tally).to_have_text(f"{len(runs):,} of {len(runs):,} runs")
        page.locator(".up").first.select_option(label="root [mm]")
        page.locator(".across").first.select_option(label="tip [mm]")
        dots.scroll_into_view_if_needed()
        start, end = dots.evaluate(
            """(plot) => {
              const { xaxis: x, yaxis: y } = plot._fullLayout, box = plot.getBoundingClientRect();
              const at = (tip, root) =>
                [box.x + x._offset + x.d2p(tip), box.y + y._offset + y.d2p(root)];
              return [at(22, 45), at(36, 25)];
            }"""
        )
        page.mouse.move(*start)
        page.mouse.down()
        page.mouse.move(*end, steps=3)
        page.mouse.up()
        expect(page.get_by_role("button", name="Show all")).to_be_visible()
        kept = int(tally.inner_text().split()[0].replace(",", ""))
        # The pointer moves by whole pixels.
        least, most = (
            (runs.tip.between(22 - d, 36 + d) & runs.root.between(25 - d, 45 + d)).sum()
            for d in (-0.3, 0.3)
        )
        assert 0 < least <= kept <= most < len(runs)
        page.pdf(path=tmp_path / "report.pdf", format="Letter")
    if shutil.which("pdftotext"):
        text = subprocess.check_output(["pdftotext", tmp_path / "report.pdf", "-"], text=True)
        first, second, *_ = (" ".join(each.split()) for each in text.split("\f"))
        assert "The least mass * price" in first
        assert "of the parts will exceed" in first
        assert second.startswith("Contents")
