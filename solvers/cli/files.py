"""The commands that work on a saved certificate. Each checks it first."""

from argparse import Namespace

import numpy as np

from certificates import CertifiedSet, mismatch
from pwageom import InputError, NotCertifiedError, load_points
from pwageom.errors import suggestion
from pwageom.sharing import working_on
from solvers.cli import sources
from solvers.cli.cluster import dask_executor
from solvers.cli.terminal import show, volume_text, write, write_json


def check(arguments: Namespace) -> None:
    """Prove a saved certificate again, from the file alone."""
    problem = sources.read_problem(arguments.against, arguments) if arguments.against else None
    if problem is None:
        sources.require_no_model_flags(arguments)
    with dask_executor(arguments.dask) as executor, working_on(executor):
        certificate = sources.read_checked(arguments.file, arguments)
    if problem is not None and (difference := mismatch(certificate, problem)):
        raise NotCertifiedError(f"{arguments.file} is not about {arguments.against}: {difference}")
    volume, error = None, None
    if isinstance(certificate, CertifiedSet):
        volume, error = certificate.volume, certificate.volume_error
    if arguments.json:
        facts = {
            "kind": certificate.kind,
            "claim": certificate.claim,
            "volume": volume,
            "volume_error": error,
            "notes": arguments.notes.messages,
        }
        write_json({"status": "valid", **facts})
    else:
        show(
            Valid=certificate.kind,
            Proved=certificate.claim,
            Volume=None if volume is None else volume_text(volume, error),
        )


def contains(arguments: Namespace) -> None:
    """Print 1 for each row of a table that is in the certified set, and else 0."""
    certificate = sources.read_checked(arguments.file, arguments)
    if not isinstance(certificate, CertifiedSet):
        raise InputError(f"{arguments.file} is about no set")
    inside = certificate.contains(load_points(arguments.points, certificate.field.states))
    write(np.where(inside, b"1\n", b"0\n").tobytes().decode())


def plot(arguments: Namespace) -> None:
    """Draw a saved certificate."""
    image = arguments.out or f"{arguments.file}.png"
    sources.require_outputs(None, image, [arguments.file])
    certificate = sources.read_checked(arguments.file, arguments)
    options, names = {}, certificate.field.states
    if arguments.states:
        wanted = [name.strip() for name in arguments.states.split(",")]
        for name in set(wanted) - set(names):
            raise InputError(f"unknown state {name!r}{suggestion(name, names)}")
        options["states"] = [names.index(name) for name in wanted]
    if arguments.through:
        options["through"] = arguments.through
    sources.write_picture(certificate, image, **options)
    show(Picture=image)
