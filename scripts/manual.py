"""Follow the examples of the manual, for its tests and for its pictures."""

import re
import shlex
from pathlib import Path

from recon.cli import main

ROOT = Path(__file__).parents[1]
TUTORIALS = ROOT / "docs/tutorials"


def blocks(page: Path, language: str = r"\w+") -> list[tuple[str, str]]:
    """Each fenced block's language and text."""
    fenced = rf"^```({language})\n(.*?)^```"
    return re.findall(fenced, page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def run_commands(block: str, real_data: Path | None = None) -> None:
    block = block.replace("\\\n", "").replace("$D", shlex.quote(str(real_data)))
    lines = [line for line in block.splitlines() if line.startswith("recon ")]
    assert lines
    for line in lines:
        assert main(shlex.split(line, comments=True)[1:]) == 0, line


def follow(tutorial: Path, real_data: Path | None = None) -> None:
    """In the current folder. A TOML block's first line names its file."""
    names: dict[str, object] = {}
    for language, block in blocks(tutorial):
        if language == "sh":
            run_commands(block, real_data)
        elif language == "python":
            exec(block, names)
        elif language == "toml":
            Path(block.split()[1]).write_text(block, encoding="utf-8")
