"""Print the lower bounds in pyproject.toml as exact versions, for `pip install --constraint`."""

import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
for group in (project["dependencies"], *project["optional-dependencies"].values()):
    print(*(line.replace(">=", "==") for line in group if ">=" in line), sep="\n")
