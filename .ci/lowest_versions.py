"""Prints the required packages, and those that read files, each pinned to its lowest version."""

import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = project["optional-dependencies"]
for requirement in (*project["dependencies"], *extras["touchstone"], *extras["qasm"]):
    print(requirement.replace(">=", "=="))
