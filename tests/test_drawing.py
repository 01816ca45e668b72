"""`draw`: what the picture holds, and that nothing in it hides anything else."""

from itertools import combinations
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy.optimize import isotonic_regression

import steamspec
from benchmarks.flow_networks import FlowNetwork
from steamspec.report.layered_layout import _nearest_increasing, lay_out_in_layers
from steamspec.report.schematic import Checks, schematic
from support import PUBLISHED, ROOT, THIRD_PARTY, cli, needs_third_party_data

SVG = "{http://www.w3.org/2000/svg}"
SHIPPED = sorted(ROOT.glob("specs/**/spec.yaml"))
METER = {"unit": "t/h", "accuracy": "2 %"}


def site(odd="spur"):
    """A header that is checked, and a branch behind it with one meter too few."""
    streams = {"feed": {"to": "header"}, "main": {"from": "header", "to": "branch"}}
    streams |= {name: {"from": "branch"} for name in (odd, "left", "right")}
    read = {"FT-1": "feed", "FT-2": "main", odd: odd}
    return {
        "steamspec": 1,
        "name": odd,
        "nodes": {"header": "junction", "branch": "junction"},
        "streams": streams,
        "instruments": {tag: {"measures": f"{own}.flow", **METER} for tag, own in read.items()},
    }


def texts(path, role=None):
    found = ElementTree.parse(path).iter(f"{SVG}text")
    return [text.text for text in found if role in (None, text.get("class"))]


def test_it_marks_what_explain_finds(tmp_path):
    drawn = steamspec.draw(site(), tmp_path / "site.svg")
    assert drawn.uncheckable == ["spur"] and not drawn.note
    assert texts(tmp_path / "site.svg", "uncheckable")[1:] == ["? spur"]
    assert texts(tmp_path / "site.svg", "checked")[1:] == ["FT-1", "FT-2"]
    pipes = ElementTree.parse(tmp_path / "site.svg").iter(f"{SVG}path")
    assert ["stroke-dasharray" in pipe.attrib for pipe in pipes] == [False] * 3 + [True] * 2


@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: path.parent.name)
def test_no_boxes_overlap_and_each_arrow_runs_from_its_start_to_its_end(path):
    drawn = schematic(steamspec.load(path), Checks())
    lay_out_in_layers(drawn)
    boxes = [box for box in [*drawn.boxes, *(own.label for own in drawn.arrows)] if box.lines]

    def overlap(one, other):
        apart = one.centre - other.centre
        is_beside = abs(apart.real) >= (one.width + other.width) / 2
        return not is_beside and abs(apart.imag) < (one.height + other.height) / 2

    assert not any(overlap(*pair) for pair in combinations(boxes, 2))
    for arrow in drawn.arrows:
        for end, point in ((arrow.start, arrow.route[0]), (arrow.end, arrow.route[-1])):
            box = drawn.boxes[end]
            assert abs((point - box.centre).real) == pytest.approx(box.width / 2)
            assert abs((point - box.centre).imag) <= box.height / 2 + 1e-9


@pytest.mark.slow
@pytest.mark.parametrize(
    "path",
    [*SHIPPED, pytest.param(THIRD_PARTY / "verbier" / "spec.yaml", marks=needs_third_party_data)],
    ids=lambda path: path.parent.name,
)
def test_every_name_is_in_the_picture(path, tmp_path):
    spec = steamspec.load(path)
    steamspec.draw(spec, tmp_path / "site.svg")
    shown = texts(tmp_path / "site.svg")
    assert {*spec.nodes, *spec.streams, *spec.equipment} <= set(shown)
    words = "\n".join(shown)
    assert all(name in words for name, own in spec.instruments.items() if own.measures)


def test_a_large_network_is_drawn_as_a_plan(tmp_path):
    (tmp_path / "spec.yaml").write_text(FlowNetwork.random(600).spec_text())
    steamspec.draw(tmp_path / "spec.yaml", tmp_path / "site.svg")
    assert set(texts(tmp_path / "site.svg", "checked")) >= {f"F{n}" for n in range(600)}
    assert len(list(ElementTree.parse(tmp_path / "site.svg").iter(f"{SVG}polygon"))) == 600


def test_without_a_typical_state_only_sure_checks_are_shown(tmp_path):
    spec = site() | {"balances": ["mass", "energy"], "equipment": {"pump": "pump"}}
    spec["streams"] |= {"suction": {"to": "pump"}, "discharge": {"from": "pump"}}
    drawn = steamspec.draw(spec, tmp_path / "site.svg")
    assert "--like" in drawn.note and not drawn.uncheckable
    assert texts(tmp_path / "site.svg", "unjudged") == ["spur"]


def test_users_text_stays_text(tmp_path):
    odd = "</text><script>alert(1)</script>&\x0b"
    for name in ("site.svg", "site.html"):
        steamspec.draw(site(odd), tmp_path / name)
        assert "<script" not in (tmp_path / name).read_text(encoding="utf-8")
    assert odd.replace("\x0b", " ") in texts(tmp_path / "site.svg", "name")


def test_only_an_earlier_drawing_is_replaced(tmp_path, capsys):
    spec, page = PUBLISHED / "vdi2048" / "spec.yaml", tmp_path / "network.html"
    for _ in range(2):
        status, printed, _ = cli(capsys, "draw", spec, "--out", page)
        assert status == 0 and "uncheckable: FT-D" in printed
    page.write_text("<html>mine</html>")
    assert cli(capsys, "draw", spec, "--out", page)[0] == 2
    assert page.read_text() == "<html>mine</html>"
    status, _, errors = cli(capsys, "draw", spec, "--out", tmp_path / "network.png")
    assert status == 2 and ".html or .svg" in errors


def test_the_heights_of_a_column_are_those_of_scipys_isotonic_regression():
    for wanted in np.random.default_rng(0).normal(np.arange(9) / 3, size=(50, 9)):
        assert _nearest_increasing(wanted) == pytest.approx(isotonic_regression(wanted).x)
