"""recon methods"""

import json as json_format

from recon.cli.options import Json


def methods(*, json: Json = False) -> None:
    """List the reconstruction methods, with their default settings."""
    from recon.engines.methods import METHODS

    if json:
        names = ("name", "aliases", "family", "summary", "kinds", "settings")
        table = [{name: getattr(method, name) for name in names} for method in METHODS.values()]
        print(json_format.dumps(table, indent=2))
        return
    for method in METHODS.values():
        alias = "".join(f" Also called {name}." for name in method.aliases)
        defaults = (
            f"--{name} {method.settings[name]}"
            for name in ("filter", "iterations", "subsets", "penalty")
            if method.settings.get(name, 1) != 1
        )
        print(f"{method.name:<10} {method.summary}{alias}\n{'':<10} Default: {' '.join(defaults)}")
    print("\nrecon methods --json lists every setting that each method takes.")
