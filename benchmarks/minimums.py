"""Print pip constraints that pin each dependency to its declared minimum, for `make test-minimums`."""

import re
import tomllib
from pathlib import Path

if __name__ == "__main__":
    project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text("utf-8"))["project"]
    for name, version in re.findall(r"([\w-]+)>=([\d.]+)", " ".join(project["dependencies"])):
        print(f"{name}=={version}")
