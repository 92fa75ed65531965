"""Run the benchmarks, and print one Markdown table."""

import argparse
import platform

from recon.compute.threads import thread_count
from scripts.benchmarks import (
    command,
    cone,
    default,
    engines,
    fbp,
    full_size,
    laboratory,
    peak,
    quality,
    rings,
    scale,
    spect,
    studies,
)

BENCHMARKS = {
    "fourier": full_size.in_memory,
    "run": full_size.commands,
    "few": full_size.few_rows,
    "whole": full_size.whole_scan,
    "try": full_size.tryout,
    "converge": default.convergence,
    "strength": default.strength,
    "sirt": engines.sirt,
    "wide": engines.wide,
    "fbp": fbp.slices,
    "svmbir": quality.svmbir,
    "tooth": command.tooth,
    "rings": rings.stripes,
    "threads": engines.threads,
    "peak": peak.share,
    "avx2": engines.avx2,
    "methods": engines.methods,
    "cone": cone.projections,
    "cone-default": cone.default,
    "mbirjax": cone.mbirjax,
    "trajectories": cone.trajectories,
    "cone-fdk": laboratory.fdk,
    "cone-slabs": laboratory.slabs,
    "memory": scale.full_size,
    "rows": scale.rows,
    "spect": spect.osem,
    "spect-dicom": spect.one_file,
    "study": studies.draws,
    "command": command.start_up,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/benchmark")
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(BENCHMARKS)}; default: all")
    names = parser.parse_args().names or list(BENCHMARKS)
    if unknown := set(names) - set(BENCHMARKS):
        parser.error(f"no benchmark {', '.join(unknown)}")
    print(f"{platform.machine()}, {thread_count()} cores, Python {platform.python_version()}\n")
    print("| work | recon | compared with | ratio |\n|---|---|---|---|")
    for name in names:
        for row in BENCHMARKS[name]():
            print("|", " | ".join(row), "|", flush=True)


if __name__ == "__main__":
    main()
