"""The face lattice of a polytope, from which vertices lie on which facets.

A face is a set of vertex numbers, held as the bits of an integer.
"""

from collections.abc import Iterable

import numpy as np

from pwageom.arrays import Indices, Mask


def as_bits(incidence: Mask) -> list[int]:
    """Each row of a boolean matrix as the integer with those bits."""
    packed = np.packbits(incidence, axis=-1, bitorder="little")
    return [int.from_bytes(row.tobytes(), "little") for row in packed]


def members(face: int) -> list[int]:
    """The numbers in a face, in increasing order."""
    return [k for k in range(face.bit_length()) if face >> k & 1]


def maximal(faces: Iterable[int]) -> dict[int, int]:
    """The non-empty sets that no other set includes, each with its first position."""
    first: dict[int, int] = {}
    for position, face in enumerate(faces):
        first.setdefault(face, position)
    kept: list[int] = []
    for face in sorted(first, key=int.bit_count, reverse=True):
        if face and not any(face & other == face for other in kept):
            kept.append(face)
    return {face: first[face] for face in sorted(kept, key=first.__getitem__)}


def triangulate(incidence: Mask, dimension: int) -> Indices:
    """The pulling triangulation of a polytope, given its (facets, vertices) incidence.

    Each face is coned from its lowest vertex. Two polytopes whose vertices are numbered in one
    order therefore split a shared face in the same way.
    """
    facets = as_bits(incidence)
    known: dict[int, list[list[int]]] = {}

    def pull(face: int, rank: int) -> list[list[int]]:
        if face.bit_count() <= rank + 1:
            return [members(face)] if face.bit_count() == rank + 1 else []
        if face not in known:
            apex = face & -face
            sides = maximal(face & facet for facet in facets if face & facet != face)
            known[face] = [
                [apex.bit_length() - 1, *simplex]
                for side in sides
                if not side & apex
                for simplex in pull(side, rank - 1)
            ]
        return known[face]

    whole = (1 << incidence.shape[1]) - 1
    return np.array(pull(whole, dimension), dtype=np.intp).reshape(-1, dimension + 1)
