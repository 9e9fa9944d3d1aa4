"""Reads a run's page in Chromium, and its certificate with pdftotext.

Arguments: the mbspec binary, and a folder for the run.
"""

import json
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

from playwright.sync_api import Page, expect, sync_playwright

from stacks import PROFILE

Json = dict[str, Any]
NAME = "泵控制器"
FAULTS = "last-register-dropped,unmapped-draws-03"


def make_run(mbspec: Path, folder: Path) -> Path:
    """A device on a pty, with two bugs and a name that the certificate's own font lacks."""
    profile, out = folder / "pump.toml", folder / "run"
    profile.write_text(PROFILE.read_text().replace('name = "', f'name = "{NAME} ', 1))
    device = shlex.join([str(mbspec), "serve", str(profile), "--quiet", "--fault", FAULTS, "--port", "{port}"])
    options = ["--exec", device, "--allow", "writes", "--skip", "framing,timing", "--out", str(out)]
    subprocess.run([mbspec, "run", profile, *options], capture_output=True, timeout=300, check=False)
    subprocess.run([mbspec, "report", out, "--pdf"], capture_output=True, timeout=60, check=False)
    return out


def expect_cases(page: Page, ids: list[str]) -> None:
    assert ids, "a filter that leaves nothing shows nothing about it"
    while page.locator("#more").is_visible():
        page.locator("#more").click()
    listed = page.locator("#rows > * code:first-of-type").all_text_contents()
    assert sorted(listed) == sorted(ids), f"{len(listed)} cases are listed, and not {len(ids)}"


def check_filters(page: Page, cases: list[Json], causes: list[Json]) -> None:
    expect(page.locator("#rows > *")).to_have_count(100)
    expect_cases(page, [case["id"] for case in cases])
    page.locator("#verdict").select_option("fail")
    failed = [case["id"] for case in cases if case["verdict"] == "fail"]
    expect_cases(page, failed)
    page.locator("#suite").select_option("boundary")
    expect_cases(page, [case for case in failed if case.startswith("boundary/")])
    page.locator("#search").fill("FC16 /quantity-")
    expect_cases(page, [case for case in failed if case.startswith("boundary/fc16/quantity-")])
    for number, cause in enumerate(causes, 1):
        page.locator(f"#cause-{number} a[data-cause]").click()
        expect_cases(page, cause["cases"])
    page.locator("#rows summary").first.click()
    expect(page.locator("#rows details[open]")).to_contain_text("Received")
    page.locator('a[data-requirement="modbus.unmapped"][data-verdict="pass"]').click()
    passed = [case for case in cases if case["verdict"] == "pass"]
    expect_cases(page, [case["id"] for case in passed if case["requirement"] == "modbus.unmapped"])


def check_page(out: Path, cases: list[Json], causes: list[Json]) -> None:
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=shutil.which("chromium")) as browser,
    ):
        for width in (1280, 360):
            page = browser.new_page(viewport={"width": width, "height": 800}, offline=True)
            page.goto((out / "report.html").as_uri())
            expect(page.locator("ol.causes a")).to_have_text([cause["title"] for cause in causes])
            check_filters(page, cases, causes)
            assert page.evaluate("document.documentElement.scrollWidth") <= width, f"it is wider than {width} px"
            assert not page.page_errors(), page.page_errors()


def check_certificate(out: Path, causes: list[Json]) -> None:
    text = subprocess.check_output(["pdftotext", out / "certificate.pdf", "-"], text=True)
    first, *further = [" ".join(page.split()) for page in text.split("\f") if page.strip()]
    for wanted in (NAME, "The link was a pseudo-terminal", *(cause["title"] for cause in causes)):
        assert wanted in first, f"the first page lacks {wanted!r}"
    assert "queue" not in text and "[U+" not in text
    with_results = [page for page in further if "must, stated" in page]
    assert len(with_results) > 1 and all("Level, basis" in page for page in with_results), "a table lacks its header"


def main() -> None:
    mbspec, folder = Path(sys.argv[1]).resolve(), Path(sys.argv[2]).resolve()
    folder.mkdir(parents=True)
    out = make_run(mbspec, folder)
    lines = [json.loads(line) for line in (out / "run.jsonl").read_text().splitlines()]
    causes = json.loads((out / "findings.json").read_text())["causes"]
    assert len(causes) == len(FAULTS.split(",")), causes
    check_page(out, [line for line in lines if line["type"] == "case"], causes)
    check_certificate(out, causes)
    print("pages: the filters work at both widths, and the certificate reads rightly")


if __name__ == "__main__":
    main()
