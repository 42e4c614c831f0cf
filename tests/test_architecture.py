import ast
import graphlib
import json
from importlib import import_module
from importlib.util import resolve_name
from pathlib import Path

import public_interface
import pytest

import walshcompile as wc

ROOT = Path(__file__).parents[1]
# A module may import from its own row and from the rows above it.
LAYERS = [
    "version errors progress limits arrays units ranges arguments rotations pulse tiled walsh",
    "tolerance",
    "old_paths numerics",
    "noise_spectra",
    "analysis",
    "qubit",
    "plots",
    "gate circuit",
    "families",
    "hardware signal_path",
    "job",
    "verdict",
    "compiler",
    "search circuits",
    "io",
    "report",
    "build",
    "uploading studies sweeps scope calibration spectroscopy",
    "gates lines noise",
    "cli __main__ __init__",
    "backends",
]
ROW = {name: row for row, names in enumerate(LAYERS) for name in names.split()}


def released(name):
    """A build's `version` is by default the installed one, whichever that is."""
    return json.loads((ROOT / "tests" / "data" / name).read_text().replace("0.1.0", wc.__version__))


RELEASES = pytest.mark.parametrize("release", ["release-1.json", "release-2.json"])


def imports():
    """Every import of the package's own modules, also those inside functions."""
    for folder, prefix in ((ROOT / "walshcompile", ()), (ROOT / "backends", ("backends",))):
        for path in folder.rglob("*.py"):
            parts = ("walshcompile", *prefix, *path.relative_to(folder).with_suffix("").parts)
            text = path.read_text(encoding="utf-8")
            assert 'import_module("walshcompile' not in text
            for node in ast.walk(ast.parse(text)):
                if isinstance(node, ast.ImportFrom):
                    name = resolve_name(
                        "." * node.level + (node.module or ""), ".".join(parts[:-1])
                    )
                    if name.startswith("walshcompile."):
                        yield ".".join(parts), name


def test_imports_run_one_way():
    upward = [pair for pair in imports() if ROW[pair[1].split(".")[1]] > ROW[pair[0].split(".")[1]]]
    assert not upward


def test_no_modules_import_each_other_in_a_circle():
    order = graphlib.TopologicalSorter()
    for source, target in imports():
        order.add(source.removesuffix(".__init__"), target)
    assert len(list(order.static_order())) > 100


def test_the_manual_maps_every_package():
    manual = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    for path in (ROOT / "walshcompile").glob("*/**/__init__.py"):
        assert f"{path.parent.name}/`" in manual
    folders = ("compiler/refit", "search/*", "qubit", "circuits", "signal_path/fitting")
    for folder in (*folders, "calibration"):
        for path in (ROOT / "walshcompile").glob(f"{folder}/[a-z]*.py"):
            assert f"`{path.stem}`" in manual


@pytest.fixture(scope="module")
def today():
    return public_interface.names() | public_interface.flags()


@RELEASES
def test_every_released_name_and_flag_is_still_there(today, release):
    then = released(release)
    assert not then.keys() - today.keys()
    commands = {key.split()[0] for key in then if " " in key}
    for flag in (key for key in today if key.split()[0] in commands):
        assert today[flag] == then[flag] if flag in then else not today[flag][2], flag


@RELEASES
def test_every_released_call_still_means_the_same(today, release):
    for name, then in released(release).items():
        if then and " " not in name:
            by_place = [entry for entry in then if "POSITIONAL" in entry[1]]
            assert today[name][: len(by_place)] == by_place, name
            assert all(entry in today[name] for entry in then), name
            assert all(e[2] != "required" for e in today[name] if e not in then), name


def test_every_released_name_still_imports_from_the_module_that_defined_it():
    for module, names in released("release-2-modules.json").items():
        for name in names:
            assert getattr(import_module(module), name)
    assert import_module("walshcompile.hardware.line").Line is wc.lines.Line
    with pytest.raises(ModuleNotFoundError):
        import_module("walshcompile.bench.nothing")


def test_the_public_names_are_documented():
    manual = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    for name in wc.__all__:
        assert getattr(wc, name).__doc__
        assert f"`{name}" in manual
