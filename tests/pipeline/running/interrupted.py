"""Run recon, but send it a signal on the Nth call of one function: SIGNAL MODULE:NAME N ARGS..."""

import importlib
import itertools
import os
import signal
import sys

from recon.cli import main
from recon.io import workspace

signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores it.
how, place, count, *arguments = sys.argv[1:]
module, name = place.split(":")
*owners, name = name.split(".")
owner = importlib.import_module(module)
for part in owners:
    owner = getattr(owner, part)
original, calls = getattr(owner, name), itertools.count(1)


def tripped(*args, **more):
    if next(calls) == int(count):
        os.kill(os.getpid(), getattr(signal, how))
    return original(*args, **more)


setattr(owner, name, tripped)
workspace.Checkpoints.is_due = lambda self: True
sys.exit(main(arguments))
