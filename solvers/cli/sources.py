"""The files that commands read and write."""

import io
from argparse import Namespace
from pathlib import Path
from typing import Any

from certificates import Certificate, CertifiedSet, load_certificate
from pwageom import (
    Cell,
    InputError,
    NotCertifiedError,
    Problem,
    PWAField,
    load_network,
    load_problem,
)
from pwageom.files.access import is_same_file, require_writable, write_atomically
from pwageom.files.networks.loading import READERS
from pwageom.geometry import Drawable
from solvers.cli.plugins import load_plugins

_IMAGES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")


def read_problem(path: str, arguments: Namespace) -> Problem:
    """A problem file, or a network file on the domain of --box."""
    if Path(path).suffix.lower() not in READERS:
        require_no_model_flags(arguments)
        return load_problem(path)
    if arguments.box is None:
        raise InputError(f"{path} holds a network but no domain: add one, as in --box=-3:3,-3:3")
    activations = arguments.activations and arguments.activations.lower().split(",")
    network = load_network(path, activations=activations)
    return Problem(Path(path).stem, PWAField.from_network(network, Cell.box(*arguments.box)))


def require_no_model_flags(arguments: Namespace) -> None:
    """Refuse flags that would be ignored."""
    if arguments.box or arguments.activations:
        raise InputError("--box and --activations are only for a network file")


def read_checked(path: str, arguments: Namespace) -> Certificate:
    """A certificate that has passed its check. Its type is built in, or a plugin's."""
    load_plugins(arguments.plugin)
    certificate = load_certificate(path)
    if not (verdict := certificate.check()):
        raise NotCertifiedError(f"{path} is invalid: {verdict}")
    return certificate


def require_outputs(out: str | None, image: str | None, inputs: list[str | None]) -> None:
    """Find out before a long search whether its results can be written, and overwrite no input."""
    taken = [path for path in inputs if path]
    if image is not None and Path(image).suffix.lower() not in _IMAGES:
        raise InputError(
            f"cannot draw to {image}: its name must end in one of {', '.join(_IMAGES)}"
        )
    for path in (out, image):
        if path is not None:
            if any(is_same_file(path, other) for other in taken):
                raise InputError(f"cannot write {path}: this command already uses that file")
            require_writable(path)
            taken.append(path)


def write_picture(certificate: Drawable, path: str, **options: Any) -> None:
    """Draw to a file, with no need for a screen."""
    from matplotlib.figure import Figure

    figure, image = Figure(figsize=(7.4, 5.4), layout="constrained"), io.BytesIO()
    if (
        isinstance(certificate, CertifiedSet)
        and certificate.field.dimension > 2
        and "states" not in options
    ):
        certificate.plot_slices(figure, **options)
    else:
        certificate.plot(figure.add_subplot(), **options)
    figure.savefig(image, format=Path(path).suffix.lower()[1:], dpi=130)
    write_atomically(path, image.getvalue())
