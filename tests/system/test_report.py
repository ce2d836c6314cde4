import os
import shutil

import pytest

import thzcal
from truth import SINGLE, write_bench

pytestmark = pytest.mark.rendered

BROWSER = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
]


@pytest.mark.skipif(
    not BROWSER and not os.environ.get("THZCAL_CI"), reason="needs Chromium or Chrome"
)
def test_the_report_in_a_browser(tmp_path):
    from playwright.sync_api import sync_playwright

    hostile = "<script>document.title='owned'</script><img src=x onerror=alert(1)>&amp;"
    changes = {
        "unit": {"serial": hostile, "notes": hostile * 5, "operator": "Zoë"},
        "sweep": {"start": "299GHz", "stop": "301GHz", "points": 3},
    }
    result = thzcal.calibrate(
        write_bench(tmp_path / "b.toml", SINGLE, changes, dead=[12]), tmp_path
    )
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=BROWSER, args=QUIET).new_page(
            offline=True
        )
        requests, complaints = [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", complaints.append)
        page.goto((tmp_path / "report.html").as_uri())
        assert [url for url in requests if not url.startswith("data:")] == [page.url]
        assert not complaints
        verdict = page.locator("#verdict")
        assert verdict.bounding_box()["y"] < 200
        assert "PASS" in verdict.inner_text()
        assert f"{result['after']['loss_pct']:.2f}" in verdict.inner_text()
        text = page.inner_text("body")
        assert all(
            words in text for words in (hostile, "Zoë", "SIMULATED", "Element 12", "ILAC-G8")
        )
        assert page.locator("script").count() == 0
        assert (
            page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 8
        )
        for width in (1200, 700, 400):
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert 2 <= page.pdf(format="A4").count(b"/Type /Page\n") <= 4
