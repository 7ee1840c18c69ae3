"""Print pip constraints that hold every dependency in pyproject.toml at its lower bound."""

import re
import tomllib
from pathlib import Path

text = (Path(__file__).resolve().parent.parent / "pyproject.toml").read_text(encoding="utf-8")
project = tomllib.loads(text)["project"]
for requirement in [*project["dependencies"], *project["optional-dependencies"]["dask"]]:
    if not (found := re.fullmatch(r"([\w.-]+)(?:\[.*\])?>=([\d.]+)(?:,.*)?", requirement)):
        raise SystemExit(f"{requirement} declares no lower bound.")
    print(f"{found[1]}=={found[2]}")
