"""Print pip constraints that pin each dependency in pyproject.toml to its declared floor."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]
extras = project["optional-dependencies"]
for requirement in project["dependencies"] + [each for name in extras for each in extras[name]]:
    if floor := re.fullmatch(r"([\w-]+)(?:\[.*\])?>=([\w.]+)(;.*)?", requirement):
        print(f"{floor[1]}=={floor[2]}{floor[3] or ''}")
print("pyparsing<3.3")  # Later ones warn of each call that the lowest matplotlib makes.
