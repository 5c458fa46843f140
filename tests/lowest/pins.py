"""Prints each dependency's lowest stated version, as a constraints file for pip."""

import re
import tomllib
from pathlib import Path


def floors():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    found = (re.match(r"([\w.-]+)(?:\[.*\])?>=([\d.]+)", each) for each in project["dependencies"])
    return {match[1]: match[2] for match in found if match}


if __name__ == "__main__":
    print(*(f"{name}=={version}" for name, version in floors().items()), sep="\n")
