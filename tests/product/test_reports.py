"""Each command's page, in a real browser, made from files whose names try to be markup."""

import html
import json
import re
import shutil
import subprocess

import pytest

BROWSER = shutil.which("chromium") or shutil.which("chromium-browser")
NAME = "é $x^ <img src=x onerror=alert(1)> [b]"
COMMANDS = {
    "constants": ("cable-flat", ".toml"),
    "sweep": ("cable-flat", ".toml", "--points", "20000"),
    "fit": ("horizontal-twin", ".toml", "--length-km", "50"),
    "simulate": (
        "horizontal-twin",
        ".toml",
        "--length-km",
        "200",
        "--fault",
        "AG",
        "--at-km",
        "120",
    ),
    "flow": ("case118", ".json"),
    "margin": ("case39", ".json", "--q-limits"),
    "plan": ("study39", ".toml"),
    "estimate": ("case14", ".json", "readings14"),
    "place": ("case30", ".json"),
    "relay": ("line-fault", ".cfg", "--settings", f"{NAME}.toml"),
}
# Runs in a copy of the page without its security policy, so the policy hides nothing.
PROBE = """<script>addEventListener("load", () => { document.title = JSON.stringify({
  requests: performance.getEntriesByType("resource").map(each => each.name),
  foreign: document.querySelectorAll("img, iframe, object, embed, script, a").length - 1,
  overflow: document.documentElement.scrollWidth - document.documentElement.clientWidth,
  plots: [...document.querySelectorAll("section > svg")].map(each => each.clientWidth),
})})</script>"""


def look_at(page, profile):
    page.write_text(re.sub("<meta http-equiv.*", "", page.read_text("utf-8")) + PROBE, "utf-8")
    flags = ["--headless", "--no-sandbox", "--window-size=1280,800", f"--user-data-dir={profile}"]
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND", "--disable-background-networking"]
    command = [BROWSER, *flags, "--dump-dom", page.as_uri()]
    dom = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=180).stdout
    return json.loads(html.unescape(re.search("<title>(.*?)</title>", dom)[1]))


@pytest.mark.parametrize("command", COMMANDS)
def test_a_report_stands_alone_and_keeps_names_as_text(command, cli, tmp_path):
    example, suffix, *flags = COMMANDS[command]
    assert cli("examples", example, "--out", NAME + suffix).status == 0
    run = cli(command, NAME + suffix, *flags, "--report", "page.html")
    assert run.status == 0, run.err
    page = tmp_path / "page.html"
    text = page.read_text("utf-8")
    assert page.stat().st_size < 2e6 and "<img" not in text
    assert not re.search(r"""(href|src)=["'](?!#|data:)|url\((?!#)""", text)
    if not BROWSER:
        pytest.skip("chromium is not installed")
    seen = look_at(page, tmp_path / "profile")
    assert (seen["requests"], seen["foreign"], seen["overflow"]) == ([], 0, 0)
    assert seen["plots"] and min(seen["plots"]) > 800


def test_an_output_never_replaces_an_input(cli, tmp_path):
    cli("examples", "readings14", "--out", "readings.csv")
    before = (tmp_path / "readings.csv").read_bytes()
    (tmp_path / "link.csv").symlink_to("readings.csv")
    for target in ("./readings.csv", "link.csv"):
        run = cli("estimate", "case14", "readings.csv", "--out", target)
        assert run.status == 2 and "one of the inputs" in run.err
    assert cli("examples", "readings14", "--out", "readings.csv").status == 2
    assert (tmp_path / "readings.csv").read_bytes() == before


def test_control_characters_in_a_name_do_not_reach_the_terminal(cli):
    cli("examples", "cable-flat", "--out", "a\x1b[2J.toml")
    for name in ("a\x1b[2J.toml", "b\x1b[2J.toml"):
        run = cli("sweep", name, "--points", 3)
        assert "[2J" in run.out + run.err and "\x1b" not in run.out + run.err
