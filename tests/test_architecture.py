import ast
from importlib.util import resolve_name
from pathlib import Path

import walshcompile as wc

ROOT = Path(__file__).parents[1]
# A module may import from its own row and from the rows above it.
LAYERS = [
    "version errors limits arrays units arguments rotations pulse walsh",
    "analysis",
    "gates",
    "hardware",
    "compiler",
    "io",
    "report",
    "build",
    "uploading sweeps lines noise",
    "cli __main__ __init__",
    "backends",
]
ROW = {name: row for row, names in enumerate(LAYERS) for name in names.split()}
# A gate draws itself in a notebook. The import runs only then.
EXCEPTIONS = {("walshcompile.gates.gate", "walshcompile.report.page")}
# Released names. This list only ever grows.
PUBLIC = """
    Budget BudgetError Build Device DeviceError Gate InputError InstrumentError Job Options Pulse
    Simulation Sweep UploadResult WalshCompileError __version__ band_cost bloch_path compile_job
    device export_open_controls filter_function filter_functions filter_order
    gate_error gates infidelity instantaneous_order inverse_walsh_transform lines load_build
    load_job local_order magnus_order noise plot_bloch_path plot_filter_function plot_simulation
    plot_static_scan plot_waveform rotation simulate static_scan sweep taylor_coefficients upload
    walsh_function walsh_transform
"""


def imports():
    for folder, prefix in ((ROOT / "walshcompile", ()), (ROOT / "backends", ("backends",))):
        for path in folder.rglob("*.py"):
            parts = ("walshcompile", *prefix, *path.relative_to(folder).with_suffix("").parts)
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
                if isinstance(node, ast.ImportFrom):
                    name = "." * node.level + (node.module or "")
                    yield ".".join(parts), resolve_name(name, ".".join(parts[:-1]))


def test_imports_run_one_way():
    upward = {
        (source, target)
        for source, target in imports()
        if target.startswith("walshcompile.")
        and ROW[target.split(".")[1]] > ROW[source.split(".")[1]]
    }
    assert upward == EXCEPTIONS


def test_the_public_names_are_there_and_documented():
    assert sorted(wc.__all__) == sorted(PUBLIC.split())
    manual = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    for name in wc.__all__:
        assert getattr(wc, name).__doc__
        assert f"`{name}" in manual
