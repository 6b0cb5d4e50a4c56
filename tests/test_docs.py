"""The manual's Python runs as printed, its links lead somewhere, and its tables match the code."""

import re
import sys
from pathlib import Path

import pytest
import typer

import koral
from koral import cli

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = [pytest.param(p, marks=pytest.mark.slow) for p in sorted(ROOT.glob("examples/*.py"))]


def snippets(page):
    return "\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL))


def shrunk(code):
    """The long runs of the README and the examples, on few cells and for a short time."""
    code = re.sub(r"shape=\(\d+, \d+\)", "shape=(32, 24)", code)
    code = re.sub(r"shape=\(64, 48, \d+\)", "shape=(24, 16, 16)", code)
    code = code.replace('fixed={"mass": 10}', 'fixed={"shape": (16, 8)}').replace("3, 30, 300", "3")
    code = code.replace("width=400)", "width=400, pixels=8)")
    code = re.sub(r"\b(snapshot_every|history_every)=(\d+)", r"\1=\2 / 50", code)
    return re.sub(r"\b(until|start)=(\d+)", r"\1=\2 / 250", code)


@pytest.mark.usefixtures("rough_pictures")
@pytest.mark.filterwarnings("ignore::koral.ObservingWarning")
@pytest.mark.filterwarnings("ignore:The disc does not accrete yet")  # when shrunk
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if snippets(page)] + EXAMPLES,
    ids=lambda page: page.name,
)
def test_snippets_and_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = snippets(page) if page.suffix == ".md" else page.read_text()
    namespace = {}
    monkeypatch.setattr(sys, "argv", [page.name])
    is_short = page.parent.name == "docs" and page.stem not in ("tutorial", "recipes", "surveys")
    exec(code if is_short else shrunk(code), namespace)
    assert namespace["survey"].runs if "survey" in namespace else namespace["sim"].time > 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_have_the_options_shown(page):
    commands = typer.main.get_command(cli.app).commands
    shown = r"(?m)(?:^    .*?|^srun .*?|`)\bkoral (\w+)([^`#\n]*--[^`#\n]*)"
    for name, rest in re.findall(shown, page.read_text()):
        known = {option for parameter in commands[name].params for option in parameter.opts}
        assert set(re.findall(r"--[a-z-]+", rest)) <= known


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text().lower())
            assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]


def test_the_method_explains_every_counter():
    named = set(re.findall(r"`(\w+)`", (ROOT / "docs/method.md").read_text()))
    counters = koral.problems.torus(shape=(32, 24)).counters
    assert {name.removeprefix("face_").removesuffix("_iterations") for name in counters} <= named


@pytest.mark.parametrize(
    ("row", "quantity"),
    [
        ("length", "length"),
        ("time", "time"),
        ("density", "density"),
        ("pressure, energy density", "pressure"),
        ("magnetic field", "magnetic_field"),
        ("opacity", "opacity"),
        ("accretion rate", "mass_rate"),
        ("luminosity", "luminosity"),
    ],
)
def test_the_table_of_units_is_the_codes(row, quantity):
    page = (ROOT / "docs/equations.md").read_text()
    size, mass = re.search(rf"(?m)^\| {row} \|.*\| (\S+) (M₁\S*)?", page).groups()
    power = {None: 0, "M₁": 1, "M₁⁻¹": -1, "M₁⁻²": -2}[mass]
    assert float(size) * 10**power / koral.Units(mass=10).size(quantity) == pytest.approx(1, 5e-4)
