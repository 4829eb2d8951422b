import re
import shlex
import shutil
from pathlib import Path

import nbformat
import pytest

import qudit_learn as ql
from tools import write_reference

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"), key=lambda path: int(path.name.split("_")[0]))
SLOW_PAGES = {"cli", "open_plan"}


def text_of(path):
    return path.read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", text_of(page), re.DOTALL)


def code_cells(path):
    return [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.stem in SLOW_PAGES))
        for page in PAGES
        if blocks(page, "(?:python|sh)")
    ],
)
def test_the_code_in_a_page_runs(page, cli, request):
    real = request.getfixturevalue("ibm") if page.stem == "open_plan" else None
    for folder in ("circuits", "backends"):
        shutil.copytree(ROOT / folder, folder)
    exec("\n".join(blocks(page, "python")), {"__name__": "__main__"})
    for line in "".join(blocks(page, "sh")).splitlines():
        program, *arguments = shlex.split(line, comments=True)
        if program == "make":
            assert f"\n{arguments[0]}:" in text_of(ROOT / "Makefile")
        else:
            code, _, errors = cli(*arguments, *["--yes"] * ("--no-wait" in arguments))
            assert (program, code) == ("qudit-learn", 0), errors
    if real:
        assert ql.load("runs/first").provenance.origin.simulated is False and real.paid > 0


def test_the_manual_shows_the_demos_output(cli):
    """Estimates vary with Aer's release, so compare what does not: the layout and the exact values."""
    (shown,) = blocks(ROOT / "docs/getting_started.md", "text")
    printed = cli("demo")[1]
    assert re.sub(r"[\d,.+-]+| ", "", shown) == re.sub(r"[\d,.+-]+| ", "", printed)
    exact = [{line.split()[-1] for line in text.splitlines()[5:9]} for text in (shown, printed)]
    assert len(exact[0] & exact[1]) >= 3


def test_the_reference_pages_are_current():
    for path, text in write_reference.pages().items():
        assert text_of(path) == text, (
            "run tools/write_reference.py, and check that nothing released has changed"
        )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", text_of(page)):
        path = page.parent / (target or page.name)
        assert path.exists()
        if anchor:
            assert anchor in [
                title.lower().replace(" ", "-") for title in re.findall(r"#+ (.*)", text_of(path))
            ]


def test_the_code_names_only_pages_that_exist():
    source = "".join(
        text_of(path) for folder in ("qudit_learn", "benchmarks") for path in (ROOT / folder).rglob("*.py")
    )
    named = set(re.findall(r"docs/[\w/]+\.md", source))
    assert len(named) > 5 and [name for name in named if not (ROOT / name).exists()] == []


def test_the_papers_table_names_real_code_and_tests():
    page, tests = text_of(ROOT / "docs/paper.md"), "".join(map(text_of, ROOT.glob("tests/**/test_*.py")))
    names, files = re.findall(r"`(test_\w+)`", page), re.findall(r"`([\w/]+\.py)`", page)
    assert len(names) > 20 and [name for name in names if f"def {name}(" not in tests] == []
    assert len(files) > 15 and [name for name in files if not (ROOT / "qudit_learn" / name).exists()] == []


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.name.split("_")[0])
def test_tutorials_are_stored_with_clean_outputs_and_use_public_names(path):
    head = " ".join(nbformat.read(path, 4).cells[0].source.split())
    assert re.search(r"This tutorial teaches .* It runs in about \d+ seconds", head)
    cells = code_cells(path)
    outputs = [output for cell in cells for output in cell.outputs]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert sum("image/png" in output.get("data", {}) for output in outputs) >= 2
    assert not any(output.output_type == "error" or output.get("name") == "stderr" for output in outputs)
    assert path.stat().st_size < 300_000
    assert not re.search(r"site-packages|[\s\"'(]/(home|Users|root|tmp|work)/", text_of(path))
    for first, second in re.findall(r"\bql\.(\w+)\.?(\w*)", "\n".join(cell.source for cell in cells)):
        assert first in ql.__all__ and second in getattr(getattr(ql, first), "__all__", [second])


@pytest.mark.slow
def test_the_hardware_tutorial_switches_with_one_variable(ibm):
    source = "\n".join(cell.source for cell in code_cells(NOTEBOOKS[4]))
    source = source.replace(
        '"pairs_per_shot": 8', '"pairs_per_shot": 3'
    )  # the server simulates the chip whole
    before, after = source.replace('DEVICE = "fake_fez"', 'DEVICE = "ibm_fez"').split("result = ql.resume")
    names = {}
    ibm.hold = True
    exec(before, names)
    assert isinstance(names["submitted"], ql.Pending)
    ibm.hold = False
    exec("result = ql.resume" + after, names)
    result = names["result"]
    assert result.provenance.origin.simulated is False and ibm.paid == len(result.provenance.job_ids) == 2
    assert (abs(result.values - ql.exact_amplitudes(names["state"])) <= result.error_bound).all()
