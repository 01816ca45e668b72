"""The examples in the README and the manual run, and its links and its reference are current."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

import steamspec
from docs.make_reference import PAGE, reference
from support import ROOT, cli

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
WITH_EXAMPLES = "tutorial", "results", "physics", "equipment", "heating", "storage-and-delay"


def blocks(page):
    return re.findall(
        r"^```(\w*) ?(\S*)\n(.*?)^```$", page.read_text(encoding="utf-8"), re.S | re.M
    )


@pytest.mark.parametrize(
    "page",
    ["README.md", *(f"docs/{name}.md" for name in WITH_EXAMPLES)],
)
def test_the_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    ran = 0
    for language, name, text in blocks(ROOT / page):
        if name:
            Path(name).write_text(text)
        elif language == "python":
            exec(text, {})
            ran += 1
        elif language == "console":
            for line, shown in re.findall(r"^\$ (.*)\n((?:[^$].*\n)*)", text, re.M):
                program, *arguments = shlex.split(line)
                if program == "cp":
                    shutil.copy(*arguments)
                    continue
                status, printed, errors = cli(capsys, *arguments)
                assert status == 0, errors
                assert all(part in printed for part in shown.splitlines()), printed
                ran += 1
    assert ran


@pytest.mark.parametrize("example", ["heating_branched", "heating_looped"])
def test_the_commands_atop_an_example_spec_run(example, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(shutil.copytree(ROOT / "specs" / example, tmp_path / example))
    for line in re.findall(r"^#   steamspec (.*)", Path("spec.yaml").read_text(), re.M):
        assert cli(capsys, *shlex.split(line))[0] == 0
    assert steamspec.read_results("results/run")["resistances"]["identifiable"].all()


def test_the_reference_is_current():
    assert PAGE.read_text(encoding="utf-8") == reference(), "run `make docs`"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(
        r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")
    ):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
