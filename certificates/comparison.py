"""Whether a certificate is about a given problem."""

import numpy as np

from certificates.barrier import CertifiedSet
from certificates.certificate import Certificate
from pwageom import Cell, Problem
from pwageom.dynamics.circuit import Circuit
from pwageom.dynamics.pieces import Pieces
from pwageom.files.problem import read_like


def mismatch(certificate: Certificate, problem: Problem) -> str | None:
    """How a certificate's model differs from a problem's; None if it does not.

    Names and spacing do not count. Two models that are equal but built differently do differ.
    """
    ours, theirs = certificate.field, read_like(problem.field, certificate.field)
    if not _same_cell(ours.domain, theirs.domain):
        return "the domains differ"
    if ours.time is not theirs.time or not _same_model(ours.model, theirs.model):
        return "the dynamics differ"
    if not np.array_equal(np.asarray(ours.disturbance), np.asarray(theirs.disturbance)):
        return "the disturbances differ"
    avoided = certificate.avoided if isinstance(certificate, CertifiedSet) else ()
    for number, cell in enumerate(problem.unsafe):
        if not any(_same_cell(cell, other) for other in avoided):
            return f"the certificate does not claim to avoid unsafe cell {number}"
    return None


def _same_cell(first: Cell, second: Cell) -> bool:
    return {*map(tuple, first.constraints)} == {*map(tuple, second.constraints)}


def _same_model(first: Circuit | Pieces, second: Circuit | Pieces) -> bool:
    if isinstance(first, Pieces) or isinstance(second, Pieces):
        return first.description == second.description
    return len(first.stages) == len(second.stages) and all(
        (a.sources, a.operation, a.parameter) == (b.sources, b.operation, b.parameter)
        and np.array_equal(a.table, b.table)
        for a, b in zip(first.stages, second.stages, strict=True)
    )
