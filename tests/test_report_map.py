"""The map's points and values, read from the page's data."""

from itertools import combinations

import numpy as np
import pytest
from scipy.spatial.distance import pdist

import steamspec
from steamspec.report.map_layout import in_metres, map_layout
from steamspec.report.tree_layout import tree_layout
from steamspec.report.twins import Link, twins
from steamspec.spec.document import read_document
from support import THIRD_PARTY, minutes, needs_third_party_data
from support.report import Page, colouring, points, town


def page_of(spec, readings, folder, **options):
    return Page(steamspec.run(spec, minutes(readings), folder, **options))


@pytest.mark.parametrize("coordinates", ["metres", "degrees"])
def test_nodes_lie_at_their_coordinates_and_units_between_their_nodes(tmp_path, coordinates):
    spec, readings = town(2, 2, coordinates=coordinates)
    page = page_of(spec, readings, tmp_path)
    found, stated = points(page), town(2, 2)[0]["nodes"]
    for name, node in stated.items():
        way = complex(*node["coordinates"]) - complex(*stated["plant_s"]["coordinates"])
        assert found[name] - found["plant_s"] == pytest.approx(way, abs=0.02)
    assert found["h1_1"] == found["h1_1_s"] == found["h1_1_r"]
    assert page.data["map"]["isToScale"] and page.data["diagram"]


def test_a_small_network_without_coordinates_has_no_map(tmp_path):
    assert page_of(*town(1, 2, coordinates=None), tmp_path).data["map"] is None


def test_a_yard_in_metres_is_not_taken_for_degrees():
    given = {0: 0j, 1: 2 + 0j}
    found, is_to_scale = in_metres(given, [Link(0, 1, True, 2.2)])
    assert (found[1] - found[0], is_to_scale) == (2, True)
    assert not in_metres(given, [Link(0, 1, True, 300.0)])[1]


def test_nodes_without_coordinates_are_placed_from_their_neighbours():
    links = [Link(*ends) for ends in ((0, 1), (1, 2), (2, 3), (2, 4), (4, 5), (6, 7))]
    found = map_layout(9, links, {0: 0j, 3: 90 + 30j}, [])
    assert found[:4] == pytest.approx([0, 30 + 10j, 60 + 20j, 90 + 30j])
    assert 5 < abs(found[4] - found[2]) < 30
    assert pdist([[point.real, point.imag] for point in found]).min() > 5


@pytest.mark.parametrize("reach", [3, 30, 300])
def test_a_tree_is_laid_out_without_overlaps_or_crossings(reach):
    random = np.random.default_rng(reach)
    parents = {node: int(random.integers(max(0, node - reach), node)) for node in range(1, 250)}
    children = {node: [c for c, parent in parents.items() if parent == node] for node in range(250)}
    found = tree_layout(0, children)
    assert len(found) == 250
    assert pdist([[point.real, point.imag] for point in found.values()]).min() > 0.999

    def parts(a, b, c, d):
        return ((c - a) / (b - a)).imag * ((d - a) / (b - a)).imag < -1e-12

    lines = [(found[node], found[parent]) for node, parent in parents.items()]
    assert not any(parts(*a, *b) and parts(*b, *a) for a, b in combinations(lines, 2))


def test_the_two_sides_of_a_valve_are_no_twins():
    links = [Link(0, 1, True, 50.0), Link(1, 2), Link(2, 3, True, 50.0)]
    assert twins(links, set()) == []
    assert twins(links, {1}) == [[1, 2], [0, 3]]


def test_a_large_town_without_coordinates_has_its_two_sides_together(tmp_path):
    spec, readings = town(13, 10, coordinates=None, samples=1)
    page = page_of(spec, readings, tmp_path)
    found = points(page)
    places = {name[:-2] for name in spec["nodes"]}
    assert all(found[f"{place}_s"] == found[f"{place}_r"] for place in places)
    assert len(set(found.values())) == len(places)
    assert not page.data["diagram"] and not page.data["map"]["isToScale"]


def test_colours_are_means_in_the_results_units_whatever_the_blocks(tmp_path):
    spec, readings = town(2, 2, samples=20)
    spec["site"]["atmosphere"], spec["instruments"]["air"] = "air", {"unit": "bara"}
    readings["air"] = np.linspace(0.9, 1.0, 20)
    readings["P-plant_s"] = np.r_[np.linspace(8, 10, 15), [np.nan] * 5]
    whole, cut = (page_of(spec, readings, tmp_path / str(n), chunk_size=n) for n in (20, 7))
    assert whole.data["map"] == cut.data["map"]
    unit, nodes, streams = colouring(whole, "Pressure")
    assert (unit, nodes["plant_s"], streams["to_main0"]) == ("barg", 9, 9)
    assert nodes["h1_1_s"] is streams["to_h1_1"] is None
    assert colouring(whole, "Temperature")[1]["plant_r"] == 50
    assert colouring(whole, "Flow")[2]["from_main1"] == 2


def test_a_reversed_stream_has_the_state_of_the_node_that_it_really_leaves(tmp_path):
    spec, readings = town(2, 2)
    spec["streams"]["to_main0"] |= {"from": "main0_s", "to": "plant_s"}
    page = page_of(spec, readings, tmp_path)
    assert [colouring(page, name)[2]["to_main0"] for name in ("Temperature", "Flow")] == [90, 4]


@pytest.mark.slow
@needs_third_party_data
def test_the_supply_and_return_of_verbier_lie_together(tmp_path):
    case = THIRD_PARTY / "verbier"
    spec = {**read_document(case / "spec.yaml").data, "chain": ["reconcile"]}
    page = Page(steamspec.run(spec, case / "data.csv", tmp_path))
    found = points(page)
    assert all(point == found[f"{name[:-1]}s"] for name, point in found.items())
    assert len(set(found.values())) == len(found) / 2
    assert len(page.source.encode()) < 1e6
