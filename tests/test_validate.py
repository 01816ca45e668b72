"""`validate`, `schema` and the units."""

import json
import re

import jsonschema
import pint
import pytest

import steamspec
from steamspec.errors import Mistake
from steamspec.spec.document import read_document
from steamspec.spec.units import parse_unit
from support import ROOT, cli

SPEC = """\
steamspec: 1
site: {atmosphere: 1 bar}
nodes:
  boiler: source
  header: junction
streams:
  main: {from: boiler, to: header}
  branch: {from: header}
instruments:
  FT-1: {measures: main.flow, unit: t/h, accuracy: 2 %}
  FT-2: {measures: branch.flow, unit: t/h, sigma: 1 t/h}
  FT-3: {measures: branch.flow, unit: t/h, sigma: 1 t/h}
  PT-1: {measures: header.pressure, unit: barg, sigma: 0.1 bar}
chain: [reconcile]
"""
SHIPPED = sorted([*ROOT.glob("specs/**/spec.yaml"), ROOT / "steamspec/starter/site.yaml"])


@pytest.fixture
def problems(tmp_path):
    def found(*changes, text=SPEC):
        for old, new in zip(changes[::2], changes[1::2]):
            assert old in text
            text = text.replace(old, new, 1)
        (tmp_path / "site.yaml").write_text(text)
        return [d for d in steamspec.validate(tmp_path / "site.yaml") if d.severity == "error"]

    return found


def correlated(*pairs):
    entries = ", ".join(f"{{between: [{pair}], coefficient: {value}}}" for pair, value in pairs)
    return f"correlations: [{entries}]\nchain:"


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("unit: t/h", "unit: bar", 10, 'FT-1 measures a flow, but "bar" is a pressure'),
        ("sigma: 1 t/h", "sigma: 1 K", 11, "another kind of unit"),
        ("sigma: 1 t/h", "sigma: 1", 11, "has no unit"),
        ("sigma: 1 t/h", "sigma: -1 t/h", 11, "above zero"),
        ("sigma: 1 t/h", "sigma: 1 % of span", 11, "needs the range"),
        ("sigma: 1 t/h", "sigma: estimate", 11, "variance"),
        ("sigma: 1 t/h", "sigma: 1 t/h, range: [9 t/h, 2 t/h]", 11, "range is empty"),
        (", sigma: 1 t/h", "", 11, "no uncertainty"),
        ("unit: t/h", "unit: ton/h", 10, "ambiguous"),
        ("unit: t/h", "unit: m3/h", 10, "valid"),
        ("unit: t/h", "unit: Nm3/h", 10, "volume of gas"),
        ("unit: barg", "unit: bar", 13, "gauge or absolute"),
        ("site: {atmosphere: 1 bar}", "name: x", 13, "atmosphere is not given"),
        ("1 bar}", "1 kPa}", 2, "not an air pressure"),
        ("atmosphere: 1 bar", "atmosphere: 1 bar, timezone: Europe/Berln", 2, "Europe/Berlin"),
        ("accuracy:", "acuracy:", 10, 'Did you mean "accuracy"'),
        ("to: header", "to: heder", 7, 'Did you mean "header"'),
        ("to: header", "to: boiler", 7, "starts and ends"),
        ("main.flow", "mian.flow", 10, 'Did you mean "main.flow"'),
        ("header: junction", "header: juncton", 5, 'Did you mean "junction"'),
        ("FT-3", "FT-2", 12, "first given on line 11"),
        ("from: header}", "from: header, min: 2 t/h, max: 1000 kg/h}", 8, "above its max"),
        ("to: header}", "to: header, length: -5 m}", 7, "above zero"),
        ("[reconcile]", "[reconsile]", 14, 'Did you mean "reconcile"'),
        ("[reconcile]", "[reconcile, mt]", 14, "Move it before reconcile"),
        ("[reconcile]", "[{method: mt, alpha: 2}]", 14, "less than 1"),
        ("[reconcile]", "[{method: mt, alfa: 0.1}]", 14, 'Did you mean "alpha"'),
        ("[reconcile]", "[reconcile_successive]", 14, "momentum"),
        ("chain:", "equations: [main.flow * branch.flow = 0]\nchain:", 14, "not linear"),
        ("chain:", "equations: [main.flow = header.pressure]\nchain:", 14, "cannot add"),
        ("chain:", "totals: {x: __import__('os')}\nchain:", 14, "no variable"),
        ("chain:", correlated(("FT-1, FT-2", 1.5)), 14, "less than 1"),
        ("chain:", correlated(("FT-1, FT-1", 0.5)), 14, "itself"),
        ("chain:", correlated(("FT-1, FT-2", 0.9), ("FT-2, FT-3", 0.9), ("FT-1, FT-3", -0.9)),
         14, "contradict"),
        ("steamspec: 1", "steamspec: 2", 1, "later steamspec"),
        ("steamspec: 1", "name: x", 1, "format version is missing"),
        ("boiler: source", "boiler: !!python/object:os.system x", 4, "YAML tag"),
    ],
)  # fmt: skip
def test_one_mistake_gives_one_problem_in_its_place(problems, old, new, line, words):
    found = problems(old, new)
    if words == "valid":
        assert not found
        return
    (problem,) = found
    assert problem.line == line
    assert words in f"{problem.cause} {problem.mend}"
    assert problem.mend


def test_all_problems_come_at_once(problems):
    changes = ["unit: t/h", "unit: bar", "to: header", "to: heder", "sigma: 0.1", "sigmas: 0.1"]
    changes += ["FT-3", "FT-2", "[reconcile]", "[{mehtod: x}, reconcile, mt]"]
    assert sorted({problem.line for problem in problems(*changes)}) == [7, 10, 12, 13, 14]


def test_the_three_formats(tmp_path, capsys):
    path = tmp_path / "site.yaml"
    path.write_text(SPEC.replace("unit: t/h", "unit: bar", 1))
    status, _, text = cli(capsys, "validate", path)
    assert status == 2
    assert f"{path}:10:37: FT-1 measures a flow" in text
    assert " " * 36 + "^^^\n" in text
    (problem,) = json.loads(cli(capsys, "validate", path, "--format", "json")[1])["problems"]
    assert (problem["line"], problem["column"], problem["severity"]) == (10, 37, "error")
    annotation = cli(capsys, "validate", path, "--format", "github")[1]
    assert annotation.startswith(f"::error file={path},line=10,col=37::FT-1")
    assert annotation.count("\n") == 1
    assert cli(capsys, "validate", *SHIPPED)[0] == 0


def test_data_is_checked_on_request(tmp_path, capsys):
    (tmp_path / "site.yaml").write_text(SPEC)
    (tmp_path / "data.csv").write_text("time,FT-1,FT-2,FT-3\n2024-01-01 00:00,1,2,3\n")
    status, _, text = cli(
        capsys, "validate", tmp_path / "site.yaml", "--data", tmp_path / "data.csv"
    )
    assert status == 2
    assert 'site.yaml:13:3: the data has no tag "PT-1"' in text


def test_names_stay_as_typed(tmp_path):
    names = ["101", "1e5", "NO", "007", "1.10", "true"]
    lines = [f"  {name}: {{tag: {name}}}" for name in names]
    (tmp_path / "site.yaml").write_text("\n".join(["steamspec: 1", "instruments:", *lines]))
    instruments = steamspec.load(tmp_path / "site.yaml").instruments
    assert [(name, entry.tag) for name, entry in instruments.items()] == [(n, n) for n in names]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a: " + "[" * 5000 + "]" * 5000, "nesting"),
        ("x0: &x0 [a, a]\n" + "".join(f"x{n + 1}: &x{n + 1} [{f'*x{n}, ' * 9}a]\n"
                                      for n in range(12)), "aliases"),
        ("a: &a [*a]", "anchor"),
        ("# " + "x" * 10_000_001, "size limit"),
        ("", "empty"),
    ],
    ids=lambda value: value[:10],
)  # fmt: skip
def test_limits(problems, text, words):
    (problem,) = problems(text=text)
    assert words in problem.cause


@pytest.fixture(scope="module")
def schema_validator():
    schema = json.loads(json.dumps(steamspec.schema()))
    jsonschema.Draft202012Validator.check_schema(schema)
    return jsonschema.Draft202012Validator(schema)


@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: path.parent.name)
def test_every_shipped_spec_fits_the_schema(schema_validator, path):
    schema_validator.validate(read_document(path).data)


def test_the_schema_knows_the_plugins_options(schema_validator):
    def fits(**keys):
        return schema_validator.is_valid({"steamspec": 1, **keys})

    assert fits(chain=["screen", {"method": "mt", "alpha": 0.1}])
    assert not fits(chain=[{"method": "mt", "alfa": 0.1}])
    assert not fits(chain=[{"method": "mt", "alpha": 2}])
    assert not fits(chain=["nothing"])
    assert not fits(fluid={"name": "liquid"})
    assert (
        "false alarm"
        in schema_validator.schema["$defs"]["methods.mt"]["properties"]["alpha"]["description"]
    )


@pytest.fixture(scope="module")
def full_pint():
    return pint.UnitRegistry()


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("T/h", "tonne/hour"), ("KLB/HR", "1000 lb/hour"), ("kg/s", "kg/s"), ("m³/h", "m**3/hour"),
        ("GPM", "gallon/minute"), ("kgf/cm2", "kgf/cm**2"), ("PSIA", "psi"), ("IN HG", "inHg"),
        ("mH2O", "meter_H2O"), ("IN WC", "inch_H2O"), ("MPa(a)", "MPa"), ("kPag", "kPa"),
        ("mPa*s", "mPa*s"), ("cP", "centipoise"), ("W/(m*K)", "W/m/K"), ("h2/m5", "hour**2/m**5"),
        ("DEG F", "delta_degF"), ("℃", "delta_degC"), ("C", "delta_degC"), ("mph", "mile/hour"),
        ("Btu/(lb*F)", "Btu_it/lb/delta_degF"), ("bar/(t/h)^2", "bar/(tonne/hour)**2"),
    ],
)  # fmt: skip
def test_plant_units_against_pints_own_definitions(full_pint, typed, meant):
    assert parse_unit(typed).factor == pytest.approx(
        full_pint(meant).to_base_units().magnitude, rel=1e-7
    )


def test_zeros_and_bases():
    assert [parse_unit(u).basis for u in ("barg", "bar(g)", "PSIA", "bar", "Pa", "MPa")] == [
        "gauge", "gauge", "absolute", None, None, None,
    ]  # fmt: skip
    fahrenheit = parse_unit("°F")
    assert 212 * fahrenheit.factor + fahrenheit.offset == pytest.approx(373.15)
    assert parse_unit("Nm³/h").kind == "normal_flow"


@pytest.mark.parametrize("typed", ["ton/h", "mt/h", "Mlb/h", "TPH"])
def test_ambiguous_units_name_their_choices(typed):
    with pytest.raises(Mistake, match=r"ambiguous.* or "):
        parse_unit(typed)


def test_the_pre_commit_hook_picks_the_specs():
    (hook,) = read_document(ROOT / ".pre-commit-hooks.yaml").data
    assert hook["entry"] == "steamspec validate"
    assert re.search(hook["files"], "sites/mill/spec.yaml")
    assert not re.search(hook["files"], ".github/workflows/ci.yaml")
