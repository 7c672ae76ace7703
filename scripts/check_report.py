#!/usr/bin/env python3
"""Load reports in headless Chromium, at desktop, tablet and phone width.

Usage: scripts/check_report.py BINARY [FOLDER]

A page must request nothing, hold no markup that came from a model, need no sideways scrolling, and have
labels that can be read. With FOLDER, the pages and their screenshots are kept there. The browser is
$CHROMIUM, or else `chromium` on PATH.
"""

import base64
import json
import os
import select
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

WIDTHS = (1200, 768, 360)
FLAGS = """--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking
--disable-component-update --disable-sync --hide-scrollbars --remote-debugging-pipe"""
MODELS = Path(__file__).resolve().parents[1] / "models"
MARKUP = '<img src=x onerror="document.title=1"></svg></style></title><iframe>' + "W" * 90
HOSTILE = f"""
domain D {{ A, 'B{MARKUP}' }}
block 'M{MARKUP}'
  parameter Real '<b>rate' = 1;
  parameter D start = A;
  D 'v{MARKUP}' (init = start);
  event 'e{MARKUP}', back (delay = exponential('<b>rate'));
  transition
    'e{MARKUP}': 'v{MARKUP}' == A -> 'v{MARKUP}' := 'B{MARKUP}';
    back: 'v{MARKUP}' != A -> 'v{MARKUP}' := A;
  observer Boolean 'o{MARKUP}' = 'v{MARKUP}' == A;
end
"""
COST = "--time 175200 --runs 500 --indicator 'cost = value(spent) + integral(loss)'"
STUDIES = {
    "run": "run models/plant.alt --time 175200",
    "grid": f"sweep models/policies/periodic.alt {COST} --vary testInterval=3000:2000:15000 "
    "--vary serviceInterval=2000,4000,8760,20000",
    "compare": f"compare models/policies/periodic.alt models/policies/monitored.alt {COST} "
    "--indicator 'availability(production)'",
    "optimize": "optimize models/lines/two.line.toml --time 200 --runs 200 --vary c1=1..40 --minimize c1 "
    "--constraint 'availability(producing) >= 0.84'",
    "sensitivity": "sensitivity models/lines/two.line.toml --time 200 --runs 200",
    "uncertainty": "uncertainty models/lines/two.line.toml --time 200 --runs 20 --samples 64 "
    "--uncertain 'p1=uniform(0.005, 0.02)' --uncertain 'r2=uniform(0.05, 0.2)'",
    "cutsets": "cutsets models/examples/standby.alt",
    "importance": "importance models/examples/periodic_test.alt --time 1000 --runs 2000",
    "sequences": "sequences models/examples/standby.alt --time 5000 --runs 1000",
    "tree": "query models/trees/factory_repair.dft --time 1000",
    "lead-time": "query models/lines/four.line.toml --set b1=10 --set b2=10 --set b3=10 --lead-time 25:1:100 "
    "--unbroken 2",
    "hostile-sweep": "sweep hostile.alt --time 5 --runs 100 --vary '<b>rate=1,2'",
    "hostile-compare": "compare hostile.alt --time 5 --runs 100 --variant a: --variant "
    + shlex.quote(f"' onload='document.title=1' {MARKUP}:<b>rate=2"),
}

# Returns what is wrong with the page, with everything unfolded.
INSPECT = """(() => {
  const tags = new Set(`html head meta title style body header main section nav h1 h2 h3 p a b i em span small code pre
    wbr div figure figcaption details summary table thead tbody tr th td ul li dl dt dd svg line polyline polygon rect
    circle text`.split(/\\s+/));
  const faults = new Set(), page = document.documentElement;
  document.querySelectorAll('details').forEach(it => it.open = true);
  for (const element of document.querySelectorAll('*')) {
    if (!tags.has(element.localName)) faults.add(`markup: <${element.localName}>`);
    for (const {name, value} of element.attributes) {
      if (/^on|src/.test(name) || /href/.test(name) && !value.startsWith('#')) faults.add(`markup: ${name}`);
    }
  }
  if (document.querySelector('main')?.lastElementChild?.id != 'repeat') faults.add('markup: the page ends early');
  if (page.scrollWidth > WIDTH) faults.add(`overflow: the page is ${page.scrollWidth} wide`);
  for (const box of document.querySelectorAll('.sheet, .card, figure, .facts')) {
    const mayScroll = WIDTH > 640 && box.className == 'sheet';
    if (!mayScroll && box.scrollWidth > box.clientWidth + 1) faults.add(`overflow: ${box.localName}.${box.className}`);
  }
  for (const figure of document.querySelectorAll('.figures figure')) {
    const shown = [...figure.querySelectorAll('svg')].filter(svg => svg.getBoundingClientRect().width > 0);
    if (shown.length != 1) faults.add(`plot: ${shown.length} are shown in one figure`);
    for (const svg of shown) {
      const frame = svg.getBoundingClientRect();
      for (const label of svg.querySelectorAll('text')) {
        const size = label.getAttribute('font-size') * frame.width / svg.viewBox.baseVal.width;
        const box = label.getBoundingClientRect(), isNumber = /^[-\\d.,eM\\s]+$/.test(label.textContent);
        if (size < 10) faults.add(`plot: labels are ${size.toFixed(1)} pixels high`);
        if (isNumber && (box.left < frame.left - 1 || box.right > frame.right + 1)) {
          faults.add(`plot: ${label.textContent.trim()} is cut off`);
        }
      }
    }
  }
  return [...faults];
})()"""


class Browser:
    """One tab of Chromium, driven through the DevTools protocol on a pair of pipes."""

    def __init__(self, program: str, profile: Path) -> None:
        commands, self.commands = os.pipe()
        self.answers, answers = os.pipe()
        flags = [*shlex.split(FLAGS), f"--user-data-dir={profile}"] + ["--no-sandbox"] * (os.geteuid() == 0)
        # The browser expects the pipes as its files 3 and 4.
        words = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh", program, *flags]
        self.process = subprocess.Popen(words, stdin=commands, stdout=answers)
        os.close(commands)
        os.close(answers)
        self.unread, self.count = b"", 0
        self.events: list[dict[str, Any]] = []
        self.session: dict[str, str] = {}

    def open_tab(self) -> None:
        tab = self.call("Target.createTarget", url="about:blank")["targetId"]
        self.session = {"sessionId": self.call("Target.attachToTarget", targetId=tab, flatten=True)["sessionId"]}
        self.call("Page.enable")
        self.call("Network.enable")
        # The page must be safe without its content security policy.
        self.call("Page.setBypassCSP", enabled=True)

    def receive(self) -> dict[str, Any]:
        while b"\0" not in self.unread:
            more = os.read(self.answers, 1 << 20) if select.select([self.answers], [], [], 120)[0] else b""
            if not more:
                raise RuntimeError("the browser does not answer")
            self.unread += more
        text, self.unread = self.unread.split(b"\0", 1)
        message: dict[str, Any] = json.loads(text)
        if "method" in message:
            self.events.append(message)
        return message

    def call(self, method: str, **parameters: Any) -> Any:
        self.count += 1
        message = {"id": self.count, "method": method, "params": parameters, **self.session}
        os.write(self.commands, json.dumps(message).encode() + b"\0")
        while (answer := self.receive()).get("id") != self.count:
            pass
        if "error" in answer or "exceptionDetails" in answer["result"]:
            raise RuntimeError(f"{method}: {answer}")
        return answer["result"]

    def evaluate(self, script: str) -> Any:
        return self.call("Runtime.evaluate", expression=script, returnByValue=True)["result"].get("value")

    def faults(self, page: Path, keeps_screenshots: bool) -> list[str]:
        found = []
        for width in WIDTHS:
            self.call("Emulation.setDeviceMetricsOverride", width=width, height=800, deviceScaleFactor=1, mobile=False)
            self.events.clear()
            self.call("Page.navigate", url=page.as_uri())
            while all(event["method"] != "Page.loadEventFired" for event in self.events):
                self.receive()
            if keeps_screenshots:
                height = self.evaluate("document.documentElement.scrollHeight")
                clip = {"x": 0, "y": 0, "width": width, "height": height, "scale": 1}
                image = self.call("Page.captureScreenshot", clip=clip, captureBeyondViewport=True)["data"]
                page.with_name(f"{page.stem}-{width}.png").write_bytes(base64.b64decode(image))
            own = self.evaluate(INSPECT.replace("WIDTH", str(width)))
            sent = [event["params"] for event in self.events if event["method"] == "Network.requestWillBeSent"]
            own += [f"request: {it['request']['url']}" for it in sent if it["request"]["url"] != page.as_uri()]
            found += [f"{page.name} at {width}: {fault}" for fault in own]
        return found

    def close(self) -> None:
        os.close(self.commands)
        try:
            self.process.wait(10)
        except subprocess.TimeoutExpired:
            self.process.kill()


def check(binary: Path, browser: Browser, work: Path, kept: Path | None) -> list[str]:
    shutil.copytree(MODELS, work / "models")
    (work / "hostile.alt").write_text(HOSTILE)
    browser.open_tab()
    faulty = work / "faulty.html"
    faulty.write_text("<img src=missing.png><p style='width:500px'>wide")
    seen = " ".join(browser.faults(faulty, False))
    faults = [f"a faulty page shows no {kind}" for kind in ("request", "markup", "overflow") if kind not in seen]
    for name, line in STUDIES.items():
        page = work / f"{name}.html"
        command = [str(binary), *shlex.split(line), "--report", page.name]
        done = subprocess.run(command, cwd=work, capture_output=True, text=True, timeout=120, check=False)
        if done.returncode != 0:
            faults.append(f"{name}: {done.stderr}")
            continue
        faults += browser.faults(Path(shutil.copy(page, kept)) if kept else page, kept is not None)
        if name.startswith("hostile") and MARKUP not in browser.evaluate("document.querySelector('h1').textContent"):
            faults.append(f"{name}: the model's name is not shown as it is")
    return faults


def main() -> int:
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    program = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        sys.exit("there is no `chromium` on PATH; install it, or set CHROMIUM")
    kept = Path(sys.argv[2]).resolve() if len(sys.argv) == 3 else None
    if kept:
        kept.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as work:
        browser = Browser(program, Path(work, "profile"))
        try:
            faults = check(Path(sys.argv[1]).resolve(), browser, Path(work), kept)
        finally:
            browser.close()
    print(*faults, sep="\n", end="\n" if faults else "", file=sys.stderr)
    print(f"Reports: {len(STUDIES)} pages at {len(WIDTHS)} widths, {len(faults)} faults")
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
