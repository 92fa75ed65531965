"""What --help shows of the commands that take a hundred options. --help-all shows the rest."""

from typing import NamedTuple


class Brief(NamedTuple):
    options: tuple[str, ...]
    examples: tuple[str, ...]

    def epilogue(self, command: str) -> str:
        examples = "\n".join(f"  recon {command} {words}" for words in self.examples)
        return f"Examples:\n{examples}\n\nFor every option: recon {command} --help-all"


BRIEFS = {
    "run": Brief(
        (
            "rows", "bin", "angles", "pixel_size", "center", "remove_rings", "method", "iterations",
            "strength", "memory", "dry_run", "resume", "overwrite",
        ),
        (
            "data/sample.h5 -o volume.h5",
            "data/sample.h5 -o quick.tif --method fbp --rows 4:6",
            "data/sample.h5 -o clean.h5 --remove-rings --memory 4GB",
        ),
    ),
    "try": Brief(
        ("method", "remove_rings", "overwrite"),
        (
            "data/sample.h5 --vary strength=0.25x,1x,4x",
            "data/sample.h5 --vary method=fbp,mbir --vary remove-rings=off,on",
        ),
    ),
    "compare": Brief(
        ("rows", "bin", "resume", "overwrite"),
        ("data/sample.h5 --rows 4 --methods fbp,mbir --tune -o report",),
    ),
}  # fmt: skip
