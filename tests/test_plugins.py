"""Plugins from other distributions, and the package as installed outside the checkout."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

import steamspec
import steamspec.plugin
from support import ROOT, column


def pip_install(source, target):
    options = ["--quiet", "--no-deps", "--no-build-isolation", "--no-index", "--target", target]
    subprocess.run([sys.executable, "-m", "pip", "install", *options, source], check=True)


def command(site_packages, *arguments, cwd=None):
    environment = {**os.environ, "PYTHONPATH": str(site_packages)}
    line = [sys.executable, "-m", "steamspec", *map(str, arguments)]
    return subprocess.run(
        line, env=environment, cwd=cwd, capture_output=True, text=True, check=False
    )


@pytest.mark.slow
def test_the_example_plugin_runs_from_a_spec(tmp_path):
    spec, data = steamspec.init(tmp_path)
    step = "  - {method: low_flow_cutoff, meters: [FT-203], below: 11 t/h}\n"
    spec.write_text(spec.read_text().partition("chain:")[0] + f"chain:\n{step}")
    pip_install(shutil.copytree(ROOT / "plugins/example", tmp_path / "example"), tmp_path / "site")
    done = command(tmp_path / "site", "run", spec, data, "--out", tmp_path / "out", "--no-report")
    assert done.returncode == 0, done.stderr
    result = steamspec.read_results(tmp_path / "out")
    is_cut = (result.flags["FT-203"] == "out_of_range").to_numpy()
    assert 0 < is_cut.mean() < 1
    sigmas = column(result.sigmas, "hall_heating.flow")
    assert np.nanmean(sigmas[is_cut]) > 2 * sigmas[~is_cut].mean()
    assert result.summary["plugins"]["methods/low_flow_cutoff"] == "steamspec-example 0.1.0"
    assert '"below"' in command(tmp_path / "site", "schema").stdout

    (tmp_path / "heater.yaml").write_text(
        "steamspec: 1\nbalances: [mass, energy]\n"
        "fluid: {name: liquid, density: 900 kg/m3, heat_capacity: 2 kJ/(kg*K), viscosity: 1 cP}\n"
        "equipment: {h: {type: electric_heater, loss: 2 %, power: 100 kW}}\n"
        "streams:\n  a: {to: h, flow: 1 kg/s, pressure: 3 bara, temperature: 20 degC}\n"
        "  b: {from: h}\n"
    )
    done = command(tmp_path / "site", "simulate", tmp_path / "heater.yaml", "--out", tmp_path / "h")
    assert done.returncode == 0, done.stderr
    values = steamspec.read_results(tmp_path / "h").values
    assert column(values, "b.temperature")[0] == pytest.approx(20 + 98 / 2)


def test_a_broken_or_doubled_plugin_hurts_only_the_specs_that_use_it(tmp_path):
    (info := tmp_path / "other-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: other\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(
        "[steamspec.methods]\nbroken = absent:Thing\nimt = os:getcwd\n"
    )
    for method in ("mt", "broken", "imt"):
        (tmp_path / f"{method}.yaml").write_text(
            f"steamspec: 1\nstreams: {{a: {{}}}}\nchain: [{method}]\n"
        )
    done = command(tmp_path, "validate", "mt.yaml", "broken.yaml", "imt.yaml", cwd=tmp_path)
    assert done.returncode == 2
    assert done.stdout == "mt.yaml: valid\n"
    assert 'broken.yaml:3:9: the method "broken" of other is broken' in done.stderr
    assert 'both install a method "imt"' in done.stderr
    assert command(tmp_path, "plugins").stdout.count("UNUSABLE") == 3


def test_every_built_in_loads_and_every_export_exists():
    assert not [found for found in steamspec.plugins() if found.error or not found.summary]
    for module in (steamspec, steamspec.plugin):
        assert all(getattr(module, name) is not None for name in module.__all__)


def test_validate_loads_no_numerical_library():
    script = (
        "import sys, steamspec; steamspec.validate(sys.argv[1]);"
        "print({'numba', 'polars', 'pyarrow', 'iapws', 'CoolProp'} & set(sys.modules))"
    )
    line = [sys.executable, "-c", script, ROOT / "steamspec/starter/site.yaml"]
    assert subprocess.run(line, capture_output=True, text=True, check=True).stdout == "set()\n"


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The package installed from a git URL, and from a wheel built of the same files."""
    folder = tmp_path_factory.mktemp("install")
    source = folder / "source"
    source.mkdir()
    for name in ("steamspec", "plugins"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, source)
    author = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for arguments in (["init", "-q"], ["add", "-A"], [*author, "commit", "-qm", "All"]):
        subprocess.run(["git", *arguments], cwd=source, check=True)
    pip_install(f"git+{source.as_uri()}", folder / "from_git")
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", folder, source]
    subprocess.run(build, check=True, capture_output=True)
    pip_install(next(folder.glob("*.whl")), folder / "from_wheel")
    return folder


@pytest.mark.slow
def test_the_wheel_runs_the_main_job_outside_the_checkout(installed):
    for arguments in (["init"], ["run", "spec.yaml", "data.csv", "--out", "out"]):
        done = command(installed / "from_wheel", *arguments, cwd=installed)
        assert done.returncode == 0, done.stderr
    assert "biased: FT-201" in done.stdout
    assert list((installed / "from_wheel").rglob("*.nbi")), "another copy of the package ran"


def test_a_git_url_installs_the_same_files(installed):
    def files(name):
        paths = [
            p
            for part in ("steamspec", "steamspec_plugins")
            for p in (installed / name / part).rglob("*")
        ]
        return {
            p.relative_to(installed / name): p.read_bytes()
            for p in paths
            if p.is_file() and "__pycache__" not in p.parts
        }

    assert files("from_git") == files("from_wheel") != {}
