"""The manual's examples and the ready studies run, and the manual covers what there is."""

import fnmatch
import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path

import pytest

import tpbb
from support import ROOT, TINY
from tpbb.analysis.measures import MEASURES
from tpbb.control import CONTROLLERS
from tpbb.engines import ENGINES
from tpbb.model.shapes import SHAPES
from tpbb.sweeps.planning.arguments import plan_sweep
from tpbb.sweeps.reading.options import CLUSTERS, Options
from tpbb.variables import VARIABLES

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
STUDIES = sorted(path.stem for path in (ROOT / "workflows").glob("*.yaml"))
SMALL = [*TINY[:3], "cluster=serial"]
SCRIPTS = {"kernels": ("analyse.py", "72 of 72"), "convergence": ("convergence.py", "order")}


@pytest.fixture(autouse=True)
def workflows(in_scratch_folder):
    shutil.copytree(ROOT / "workflows", "workflows")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", "").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("tpbb ")]


@pytest.mark.slow
def test_the_tutorial(cli):
    smaller = {"run": [*SMALL, "horizon=1", "optimal.starts=1"]}
    results = [
        cli(*words, *smaller.get(words[0], ()))
        for words in commands("docs/tutorial/first-sweep.md")
    ]
    assert len(results) == 9 and all(status == 0 for status, *_ in results)
    assert Path("results/tutorial/report.html").exists()
    exec(*blocks("docs/tutorial/first-sweep.md", "python"), {})


@pytest.mark.slow
def test_the_studies(cli):
    smaller = [*SMALL, "horizon=2", "fokker_planck.cells=40", "mean_field.particles=20"]
    smaller += ["optimal.starts=1", "mpc.interval=1"]
    every = commands("docs/how-to/studies.md")
    assert [cli(*words, *smaller * (words[0] == "run"))[0] for words in every] == [0] * len(every)
    assert Path("results/tutorial/figures/cost-paired-lines.pdf").exists()


@pytest.mark.slow
def test_the_python_page():
    scope = {}
    exec("".join(blocks("docs/tutorial/python.md", "python")), scope)
    assert scope["stored"].to_xarray().identical(scope["maps"])


def has_examples(page):
    return blocks(page, "yaml") or any(words[0] == "run" for words in commands(page))


@pytest.mark.parametrize(
    "page", [str(page.relative_to(ROOT)) for page in PAGES if has_examples(page)]
)
def test_the_examples_of_runs_and_studies_are_valid(page):
    runs = [words[1:] for words in commands(page) if words[0] == "run" and "--dry-run" not in words]
    # A stored sweep doesn't exist here, and a study that the reader saves is checked as a block.
    runs = [words for words in runs if not re.fullmatch(r"results/.*|\w+\.yaml", words[0])]
    for index, study in enumerate(text for text in blocks(page, "yaml") if "@package" not in text):
        Path(f"{index}.yaml").write_text(study)
        runs.append([f"{index}.yaml"])
    for arguments in runs:
        assert plan_sweep(arguments).points


@pytest.mark.filterwarnings("ignore:Up to")
@pytest.mark.parametrize("name", STUDIES)
@pytest.mark.slow
def test_each_study_runs_at_a_small_size(name, monkeypatch, capsys):
    # The convergence study's points are their sizes.
    sizes = [size for size in TINY if name != "convergence" or "samples" not in size]
    sizes += ["fokker_planck.cells=40"]
    dataset = tpbb.sweep(
        f"workflows/{name}.yaml", *sizes, "replicas=3", "optimal.starts=1", "cluster=serial"
    )
    searched = {"absent"} if name == "leader_mass" else set()
    assert {*dataset["status"].values.flat} - searched == {"done"}
    if name in SCRIPTS:
        monkeypatch.setattr(sys, "argv", ["", f"results/{name}"])
        runpy.run_path(f"workflows/{SCRIPTS[name][0]}")
        assert SCRIPTS[name][1] in capsys.readouterr().out


def test_the_list_of_keys_is_up_to_date_and_has_every_key():
    text = (ROOT / "docs/reference/keys.md").read_text()
    assert text == runpy.run_path(str(ROOT / "docs/_ext/keys.py"))["page"](), "run make docs"
    rows = re.findall(r"^\| `([\w.*]+)` \|.*\| (.*) \|$", text, re.MULTILINE)
    assert all(meaning for _, meaning in rows)
    listed = [key.replace("NAME", "rival") for key, _ in rows]
    for key in *tpbb.Scenario(others={"rival": {}}).flat(), *Options().flat():
        assert any(fnmatch.fnmatch(key, pattern) for pattern in listed), key


def test_every_name_is_documented():
    text = "".join(page.read_text() for page in PAGES)
    quoted = {part for code in re.findall(r"`([\w.]+)`", text) for part in (code, *code.split("."))}
    keys = [*tpbb.Scenario(others={"rival": {}}).flat(), *Options().flat()]
    keys += [key for cluster in CLUSTERS.values() for key in cluster.flat()]
    names = {key.rpartition(".")[2] for key in keys} | {*CONTROLLERS, *ENGINES, *SHAPES, *VARIABLES}
    assert set(MEASURES) <= quoted
    assert names <= quoted


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        if target.startswith("https://"):
            continue
        path = page.parent / target if target else page
        assert path.is_file()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
