"""Lays pages out in Chromium, and measures them."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

from tests.clock import AMPLE

# In CSS pixels. A4 is laid out with the rules for print, between the page's margins.
WIDTHS = {"phone": 390, "desk": 1280, "A4": 688}
MEASURE = """
const boxes = (nodes) => [...nodes].map((node) => {
  const box = node.getBoundingClientRect();
  return [node.textContent, box.left, box.top, box.right, box.bottom];
});
function labels(image) {
  const holder = document.body.appendChild(document.createElement("div"));
  const bytes = Uint8Array.from(atob(image.src.split(",")[1]), (c) => c.charCodeAt(0));
  const drawing = new DOMParser().parseFromString(new TextDecoder().decode(bytes), "image/svg+xml");
  const svg = holder.appendChild(drawing.documentElement);
  svg.style = `width: ${image.width}px; height: ${image.height}px`;
  return { frame: boxes([svg])[0].slice(1), labels: boxes(svg.querySelectorAll("text")) };
}
onload = () => {
  const found = [...document.querySelectorAll("iframe")].map(({ contentDocument: page }) => {
    page.querySelectorAll("details").forEach((part) => (part.open = true));
    const parts = [page.documentElement, ...page.querySelectorAll(".scroll, td, th, dd")];
    return {
      spills: parts.filter((p) => p.scrollWidth > p.clientWidth + 1).map((p) => p.innerText),
      maps: [...page.querySelectorAll("img[src^='data:image/svg']")].map(labels),
    };
  });
  document.body.textContent = JSON.stringify(found);
};
"""


def loaded(path):
    """The document, once its scripts have run."""
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if not browser:
        pytest.skip("Chromium is not installed")
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += ["--disable-background-networking", "--disable-component-update", "--hide-scrollbars"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    flags += [f"--user-data-dir={path.parent / 'profile'}", "--dump-dom"]
    command = [browser, *flags, path.as_uri()]
    return subprocess.run(command, capture_output=True, encoding="utf-8", timeout=AMPLE).stdout


def measured(paths):
    """By page and width: what is too wide for its place, and the boxes of each map's labels."""
    frames = {}
    for path in paths:
        for name, width in WIDTHS.items():
            text = path.read_text(encoding="utf-8")
            if name == "A4":
                text = text.replace("@media screen", "@media speech")
                text = text.replace("@media print", "@media screen")
            frames[path.stem, name] = (
                f'<iframe width="{width}" height="900" srcdoc="{html.escape(text)}"></iframe>'
            )
    harness = paths[0].with_name("frames.html")
    page = f'<!doctype html><meta charset="utf-8"><script>{MEASURE}</script>'
    harness.write_text(page + "".join(frames.values()), encoding="utf-8")
    answer = re.search("<body>(.*)</body>", loaded(harness), re.S)[1]
    return dict(zip(frames, json.loads(html.unescape(answer)), strict=True))
