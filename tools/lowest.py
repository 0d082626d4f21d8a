"""Print pip constraints that pin each requirement of setup.cfg to the lowest version it allows."""

from __future__ import annotations

import re
from configparser import ConfigParser
from pathlib import Path


def pins(setup: str) -> list[str]:
    config = ConfigParser()
    config.read_string(setup)
    lists = [config["options"]["install_requires"], *config["options.extras_require"].values()]
    floors = re.findall(r"^([\w.-]+)[^;\n]*?>=\s*([\w.]+)", "\n".join(lists), re.M)
    return sorted({f"{name}=={version}" for name, version in floors})


if __name__ == "__main__":
    print(*pins((Path(__file__).parents[1] / "setup.cfg").read_text()), sep="\n")
