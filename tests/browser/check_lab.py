"""JupyterLab as `make lab` starts it, in a real browser. `make browser-test` runs this file."""

import os
import re
import secrets
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import nbformat
import pytest
from playwright.sync_api import expect

from qcore.study._batch.cli import main

ROOT = Path(__file__).parents[2]
SHOTS = ROOT / "runs" / "browser"
MINUTES = 60_000
KERNEL = {"kernelspec": {"name": "python3", "display_name": "Python 3"}}
WITH_SLIDERS = sorted(path.stem for path in ROOT.glob("notebooks/*.ipynb") if b"explore(" in path.read_bytes())


@pytest.fixture
def fresh_kernels(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "compiled"))


@pytest.fixture
def lab(tmp_path):
    """The address of a path on a server of its own. That serves a copy of the project, so saving changes nothing."""
    for folder in ("notebooks", "docs", "figures"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    shutil.copy(ROOT / "jupyter_lab_config.py", tmp_path)
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    token = secrets.token_hex()
    command = [sys.executable, "-m", "jupyterlab", "--config=jupyter_lab_config.py", "--no-browser", "--allow-root"]
    command += ["--ip=127.0.0.1", f"--port={port}", f"--IdentityProvider.token={token}", "--LabApp.news_url=None"]
    environment = {name: value for name, value in os.environ.items() if name != "QCORE_PROGRESS"}
    environment |= {f"JUPYTER_{kind}_DIR": str(tmp_path / kind) for kind in ("CONFIG", "DATA")}
    with subprocess.Popen(command, cwd=tmp_path, env=environment, stderr=subprocess.DEVNULL) as server:
        try:
            for _ in range(120):
                with socket.socket() as probe:
                    if probe.connect_ex(("127.0.0.1", port)) == 0:
                        break
                time.sleep(0.5)
            yield lambda path: f"http://127.0.0.1:{port}{path}?token={token}"
        finally:
            server.terminate()


@pytest.fixture
def page(browser):
    # So tall that JupyterLab, which draws only what is in view, draws the whole notebook.
    page = browser.new_page(viewport={"width": 1300, "height": 16_000})
    page.on("dialog", lambda dialog: dialog.accept())  # whether to leave the page
    yield page
    page.screenshot(path=SHOTS / "last.png", clip={"x": 0, "y": 0, "width": 1300, "height": 900})
    page.close()


def menu(page, title, command):
    page.locator(".lm-MenuBar-itemLabel", has_text=title).click()
    page.locator(f".lm-Menu [data-command='{command}']").click()


def wait_for_the_kernel(page):
    expect(page.get_by_text("| Idle")).to_be_visible()


def run_all(page):
    expect(page.get_by_role("heading", name="The answer")).to_be_visible()
    wait_for_the_kernel(page)
    menu(page, "Run", "runmenu:run-all")
    expect(page.locator(".jp-InputPrompt", has_text="*").first).to_be_visible()


def wait_for_the_last_cell(page):
    expect(page.locator(".jp-InputPrompt", has_text="*")).to_have_count(0, timeout=10 * MINUTES)
    expect(page.locator("[data-mime-type='application/vnd.jupyter.stderr']")).to_have_count(0)


def save(page):
    with page.expect_response(lambda response: response.request.method == "PUT" and "/contents/" in response.url):
        menu(page, "File", "docmanager:save")


def drag(page, handle, to_the_right):
    """Pull a slider's handle past one end."""
    handle.hover()
    page.mouse.down()
    page.mouse.move(1290 if to_the_right else 10, handle.bounding_box()["y"])
    page.mouse.up()


def test_a_student_runs_the_walkthrough(fresh_kernels, lab, page):
    page.goto(lab("/"))
    expect(page.get_by_role("heading", name="Walkthrough").first).to_be_visible()
    run_all(page)
    expect(page.get_by_text("Compiling").first).to_be_visible()
    wait_for_the_last_cell(page)
    expect(page.locator(".jp-OutputArea", has_text="Compiling")).to_have_count(0)

    solution = page.locator("details").first
    expect(solution.locator("code").last).to_be_hidden()
    solution.locator("summary").click()
    expect(solution.locator("code").last).to_be_visible()
    page.screenshot(path=SHOTS / "walkthrough.png")

    page.get_by_role("link", name="glossary").first.click()
    expect(page.get_by_role("heading", name="Glossary").first).to_be_visible()


@pytest.mark.parametrize("lesson", WITH_SLIDERS)
def test_sliders_outlive_a_reload_and_leave_a_picture_without_their_kernel(lesson, lab, page):
    page.goto(lab(f"/lab/tree/notebooks/{lesson}.ipynb"))
    run_all(page)
    wait_for_the_last_cell(page)
    cell = page.locator(".jp-CodeCell", has_text="explore(").first
    picture = cell.locator("img:visible")  # Playwright refuses two, so the still must be hidden
    handle = cell.locator(".noUi-handle").last  # both times, since at its end another slider may change nothing

    def move(to_the_right):
        before = picture.get_attribute("src")
        drag(page, handle, to_the_right)
        expect(picture).not_to_have_attribute("src", before)
        page.wait_for_timeout(1000)
        wait_for_the_kernel(page)

    move(to_the_right=True)
    save(page)
    page.reload()
    expect(handle).to_be_visible()
    wait_for_the_kernel(page)
    move(to_the_right=False)
    cell.screenshot(path=SHOTS / f"{lesson}_reloaded.png")
    save(page)

    for session in page.request.get(lab("/api/sessions")).json():
        assert page.request.delete(lab(f"/api/sessions/{session['id']}")).ok
    page.reload()
    wait_for_the_kernel(page)
    expect(page.get_by_role("heading", name="The answer")).to_be_visible()
    expect(cell.get_by_text("The picture for:")).to_be_visible()
    expect(page.get_by_text("Loading widget")).to_have_count(0)
    expect(picture).to_be_visible()
    cell.screenshot(path=SHOTS / f"{lesson}_reopened.png")
    shown = page.locator(".jp-Notebook:visible").inner_text()
    assert "Error displaying" not in shown and "model not found" not in shown


def test_a_progress_bar_moves_and_leaves_nothing_in_the_file(lab, page, tmp_path):
    code = """
import os, time
from qcore._support.progress import progress_bar
with progress_bar("solve", 10) as bar:
    bar.update(3)
    while not os.path.exists("seen"):
        time.sleep(0.1)
"""
    page.set_viewport_size({"width": 1300, "height": 900})
    nbformat.write(
        nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)], metadata=KERNEL), tmp_path / "a.ipynb"
    )
    page.goto(lab("/lab/tree/a.ipynb"))
    wait_for_the_kernel(page)
    menu(page, "Run", "runmenu:run-all")
    expect(page.locator(".jp-OutputArea")).to_contain_text(re.compile("30% █.* 00:(?!00)"))  # its clock runs
    (tmp_path / "seen").touch()
    expect(page.locator(".jp-InputPrompt")).to_contain_text("1")
    save(page)
    (cell,) = nbformat.read(tmp_path / "a.ipynb", 4).cells
    assert [output.data for output in cell.outputs] == [{"text/plain": ""}]


def test_homework_shows_its_picture_in_another_folder(lab, page, tmp_path):
    assert main(["homework", "walkthrough", "--out", str(tmp_path / "far" / "away" / "sheet.ipynb")]) == 0
    page.goto(lab("/lab/tree/far/away/sheet.ipynb"))
    picture = page.locator(".jp-MarkdownCell img").first
    expect(picture).to_be_visible()
    expect(picture).not_to_have_js_property("naturalWidth", 0)
    expect(page.locator(".jp-MarkdownCell details")).to_have_count(0)
