"""What was released keeps working. `released.json` and the stored files come from 22f3f92."""

import importlib
import inspect
import json
from pathlib import Path

import numpy as np
import pytest

import recon
from recon.cli import app

RELEASED = json.loads(Path(__file__).with_name("released.json").read_text())
STORED = Path(__file__).parents[1] / "io/stored"


@pytest.mark.parametrize("name", RELEASED["names"])
def test_a_name_keeps_its_arguments_and_attributes(name):
    module, _, last = name.rpartition(".")
    assert last in importlib.import_module(module).__all__
    thing, then = getattr(importlib.import_module(module), last), RELEASED["names"][name]
    assert set(then["attributes"]) <= set(dir(thing))
    if not then["parameters"]:
        return
    now = inspect.signature(thing).parameters
    for place, (parameter, kind, default) in enumerate(then["parameters"]):
        assert default is None or repr(now[parameter].default) == default
        if kind == "POSITIONAL_OR_KEYWORD":
            assert (list(now)[place], now[parameter].kind.name) == (parameter, kind)
    known = {parameter for parameter, *_ in then["parameters"]}
    assert set(then["keywords"]) | known <= now.keys()
    new = [p for name, p in now.items() if name not in known and p.kind != p.VAR_KEYWORD]
    assert all(p.default is not p.empty for p in new)


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_a_command_keeps_its_flags(command):
    arguments = app[command].assemble_argument_collection()
    assert set(RELEASED["flags"][command]) <= {name for one in arguments for name in one.names}


@pytest.mark.parametrize("path", sorted(STORED.glob("replay-*.h5")), ids=lambda path: path.stem)
def test_a_stored_volume_replays(path):
    saved = recon.read(path)
    scan = recon.read(STORED / Path(saved.source["file"]).name, **saved.read_options)
    again = recon.reconstruct(scan, **saved.settings)
    # That release let blur leak out of the end rows, and made up for it with more activity.
    tolerance = 0.011 if "blur" in saved.settings else 1e-4
    np.testing.assert_allclose(again.volume, saved.volume, atol=tolerance * saved.volume.max())
    assert again.geometry == saved.geometry
