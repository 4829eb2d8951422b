import json
import re
import shutil
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest

import qudit_learn as ql

STORED = Path(__file__).parents[1] / "stored_runs/v1"
MARKUP = '<img src=x onerror=alert(1)>$_{&"'


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.text, self.tags = "", []
        self.feed(html)
        self.sources = [
            value for _, attributes in self.tags for name, value in attributes if name in ("src", "href")
        ]

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, attributes))

    def handle_data(self, data):
        self.text += data + " "


def report(folder, tmp_path):
    page = Page(ql.write_report(folder, tmp_path / "page.html").read_text(encoding="utf-8"))
    assert all(source.startswith("data:image/png") for source in page.sources)
    assert not {"script", "link"} & {tag for tag, _ in page.tags}
    return page


@pytest.mark.parametrize(
    ("name", "images", "phrase"),
    [
        ("learn_on_fake_device", 5, "The noise of fake_manila is simulated"),
        ("chosen_points", 3, "2 chosen"),
        ("shadow", 1, "⟨i|ρ|j⟩"),
        ("detect_on_fake_device", 3, "Signal detected"),
        ("bell_sample", 2, "A partner state was measured"),
        ("unfinished", 3, "The run is unfinished"),
    ],
)
def test_every_kind_of_run(name, images, phrase, tmp_path):
    page = report(STORED / name, tmp_path)
    assert "No real device was used" in page.text and phrase in page.text
    assert len(page.sources) == images


def test_names_stay_text(tmp_path):
    folder = Path(shutil.copytree(STORED / "single_copy", tmp_path / "a&b"))
    manifest = json.loads((folder / "run.json").read_text())
    manifest["origin"]["name"] = manifest["states"]["state"]["name"] = manifest["versions"]["numpy"] = MARKUP
    (folder / "run.json").write_text(json.dumps(manifest))
    page = report(folder, tmp_path)
    assert page.text.count(MARKUP) == 4 and "a&b" in page.text
    assert Page(ql.load(folder)._repr_html_()).sources == []


def test_jobs_of_the_ibm_client(ibm, cli):
    np.save("state.npy", [0.6, 0.8j])
    ibm.hold = True
    cli(
        "learn",
        "state.npy",
        "--no-signs",
        "--shots",
        500,
        "--backend",
        "ibm_fez",
        "--out",
        "run",
        "-y",
        "--no-wait",
    )
    assert re.search(r"not finished.*job-0 +sent", report("run", Path()).text, re.DOTALL)
    ibm.hold = False
    ql.resume("run")
    assert cli("report", "run")[:2] == (0, f"{Path('run/report.html')}\n")
    text = Page(Path("run/report.html").read_text(encoding="utf-8")).text
    assert "real device ibm_fez" in text and re.search("job-0 +done", text)
    assert cli("report", ".")[0] == cli("report", "run", "--out", "run/run.json")[0] == 2


def test_jupyter_shows_what_print_shows():
    state = ql.states.random_state(3, seed=1)
    local = {"backend": "ideal", "seed": 1}
    results = [
        ql.learn(state, signs=False, **local),
        ql.learn(state, dry_run=True, **local),
        ql.plan(2, epsilon=0.3),
    ]
    for result in (*results, ql.shadow(state, shots=100, **local), ql.detect(state, shots=100, **local)):
        assert Page(result._repr_html_()).text.split() == str(result).replace("Note: ", "").split()
    assert "d = 3" in Page(state._repr_html_()).text
