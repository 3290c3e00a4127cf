"""Print each core dependency of pyproject.toml, pinned to its lowest declared version, for pip."""

import re
import tomllib
from pathlib import Path

PYPROJECT = Path(__file__).parent.parent / "pyproject.toml"

for requirement in tomllib.loads(PYPROJECT.read_text(encoding="utf-8"))["project"]["dependencies"]:
    declared = re.match(r"([\w.-]+)\s*>=\s*([\w.]+)", requirement)
    if declared is None:
        raise SystemExit(f"pyproject.toml: '{requirement}' declares no lowest version")
    print(f"{declared[1]}=={declared[2]}")
