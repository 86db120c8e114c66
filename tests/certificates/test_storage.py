import json
import os
import sys
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from systems import cube, pendulum

from certificates import load_certificate, mismatch
from certificates.archive import sealed
from pwageom import InputError, LimitError, Problem, limits, load_network

STORED = Path(__file__).parent / "stored"


def reseal(source, target, edit):
    with zipfile.ZipFile(source) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    document = json.loads(members["certificate.json"])
    edit(document)
    target.write_bytes(sealed({**members, "certificate.json": json.dumps(document).encode()}))
    return target


@pytest.mark.parametrize("name", ["pendulum_roa", "chain_roa"])
def test_a_file_gives_back_what_was_saved(tmp_path, request, name):
    roa = request.getfixturevalue(name)
    roa.save(tmp_path / "first")
    loaded = load_certificate(tmp_path / "first")
    loaded.save(tmp_path / "second")
    points = roa.field.domain.sample(500, seed=0)
    assert loaded.check()
    assert (loaded.contains(points) == roa.contains(points)).all()
    assert (tmp_path / "first").read_bytes() == (tmp_path / "second").read_bytes()


@pytest.mark.parametrize(
    ("name", "volume", "kind"),
    [("mesh", 23.7474208, "safe-set"), ("polytope", 4.17586497, "barrier")],
)
def test_files_of_version_1_still_open(name, volume, kind):
    roa = load_certificate(STORED / f"version-1-{name}.cert")
    assert roa.check()
    assert (roa.volume, roa.barrier.kind, roa.name) == (pytest.approx(volume), kind, name)
    assert roa.history[-1].volume == pytest.approx(volume)


@pytest.mark.parametrize(
    ("name", "volume", "kind", "time"),
    [
        ("mesh", 3.97324289, "region-of-attraction", "continuous"),
        ("polytope", 5.55204779, "region-of-attraction", "continuous"),
        ("mpc", 6.47383567, "region-of-attraction", "discrete"),
        ("basin", 13.1223274, "basin", "continuous"),
        ("map", 2.54422180, "basin", "discrete"),
    ],
)
def test_files_of_version_2_still_open(name, volume, kind, time):
    stored = load_certificate(STORED / f"version-2-{name}.cert")
    assert stored.check()
    assert (stored.name, stored.kind, stored.field.time.name) == (name, kind, time)
    assert stored.volume == pytest.approx(volume, abs=3 * (stored.volume_error or 1e-6))


@pytest.mark.parametrize(
    ("name", "volume"), [("ellipsoid", 0.58399390), ("basin", 7.36622852), ("rewritten", 37.667)]
)
def test_files_of_version_3_still_open(name, volume):
    stored = load_certificate(STORED / f"version-3-{name}.cert")
    assert stored.check()
    assert stored.volume == pytest.approx(volume, abs=3 * stored.volume_error + 1e-7)


def test_a_polynomial_of_version_4_opens_and_checks():
    stored = load_certificate(STORED / "version-4-polynomial.cert")
    assert stored.check()
    assert stored.function.degree == 4
    assert stored.contains([[0.5, 0.5], [2.0, -2.0]]).tolist() == [True, False]


def test_a_required_set_of_version_3_is_still_claimed():
    stored = load_certificate(STORED / "version-3-required.cert")
    assert stored.check()
    assert "all of the required box from [-1.05, -1.05] to [1.05, 1.05]" in stored.claim
    assert not replace(stored, required=cube(2, 1.2)).check()


@pytest.mark.parametrize(
    ("name", "words", "inside", "outside"),
    [
        ("loop", "for every constant a from 0.5 to 1.0; with u held for 0.1", [1.5], [2.1]),
        ("target", "is in the target box from [-0.4] to [0.4]", [1.5], [2.6]),
    ],
)
def test_real_loops_of_version_3_open_and_check(name, words, inside, outside):
    stored = load_certificate(STORED / f"version-3-{name}.cert")
    assert stored.check()
    assert words in stored.claim
    assert stored.contains([inside, outside]).tolist() == [True, False]


@settings(max_examples=150)
@given(st.data())
def test_a_damaged_file_never_opens(tmp_path, data):
    content = bytearray((STORED / "version-1-mesh.cert").read_bytes())
    place = data.draw(st.integers(0, len(content) - 1))
    content[place] ^= data.draw(st.integers(1, 255))
    (tmp_path / "damaged").write_bytes(content[:place] if data.draw(st.booleans()) else content)
    with pytest.raises(InputError, match="truncated, corrupted"):
        load_certificate(tmp_path / "damaged")


@settings(max_examples=200)
@given(st.data(), st.sampled_from(["mesh", "polytope"]))
def test_any_edit_gives_a_verdict_or_our_error(tmp_path, data, name):
    values = [None, 0, -1.5, "text", [], [1], {}, *({"object": k} for k in range(12))]

    def edit(document):
        entry = data.draw(st.sampled_from(document["objects"]))
        table = entry.get("parts", entry) if data.draw(st.booleans()) else entry
        table[data.draw(st.sampled_from(sorted(table)))] = data.draw(st.sampled_from(values))

    original = STORED / f"version-1-{name}.cert"
    try:
        certificate = load_certificate(reseal(original, tmp_path / "edited", edit))
    except InputError:
        return
    if certificate.check():
        assert certificate.volume <= load_certificate(original).volume * (1 + 1e-9)


def test_an_unknown_type_imports_nothing(tmp_path):
    edit = lambda document: document["objects"][-1].update(kind="this.Zen")  # noqa: E731
    with pytest.raises(InputError, match="unknown certificate type 'this.Zen'"):
        load_certificate(reseal(STORED / "version-1-mesh.cert", tmp_path / "edited", edit))
    assert "this" not in sys.modules


def test_a_later_version_and_a_large_archive_are_refused(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="later release"):
        load_certificate(
            reseal(STORED / "version-1-mesh.cert", tmp_path / "new", lambda d: d.update(version=5))
        )
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 100)
    with pytest.raises(LimitError):
        load_certificate(STORED / "version-1-mesh.cert")


def test_an_interrupted_save_leaves_the_old_file(tmp_path, monkeypatch, pendulum_roa):
    def kill(_):
        assert (tmp_path / "result").read_bytes() == b"old"
        raise KeyboardInterrupt

    (tmp_path / "result").write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", kill)
    with pytest.raises(KeyboardInterrupt):
        pendulum_roa.save(tmp_path / "result")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


def test_a_certificate_is_about_one_problem(pendulum_roa, chain_roa):
    assert mismatch(pendulum_roa, Problem("any name", pendulum())) is None
    assert "domains" in mismatch(chain_roa, Problem("", pendulum()))
    assert "disturbances" in mismatch(
        pendulum_roa, Problem("", pendulum().with_disturbance([0, 0], np.ones(2)))
    )
    assert "unsafe cell 0" in mismatch(pendulum_roa, Problem("", pendulum(), unsafe=(cube(2),)))


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such modes")
@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_saving_over_a_file_keeps_its_mode(tmp_path, pendulum_roa, mode):
    (tmp_path / "result").touch()
    (tmp_path / "result").chmod(mode)
    pendulum_roa.save(tmp_path / "result")
    assert (tmp_path / "result").stat().st_mode & 0o777 == mode


def test_an_array_counts_each_time_that_it_is_named_or_held(tmp_path, monkeypatch):
    def repeated(kind):
        def edit(document):
            entry = next(each for each in document["objects"] if each["type"] == kind)
            document["objects"][-1:-1] = [entry] * 200

        return reseal(STORED / "version-1-mesh.cert", tmp_path / kind, edit)

    with zipfile.ZipFile(STORED / "version-1-mesh.cert") as archive:
        size = sum(member.file_size for member in archive.infolist())
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 10 * size)
    assert load_certificate(STORED / "version-1-mesh.cert").check()
    for kind in ("array", "mesh"):
        with pytest.raises(LimitError, match="unpacks"):
            load_certificate(repeated(kind))


def test_endless_steps_are_refused_before_they_are_unpacked(tmp_path):
    def edit(document):
        next(each for each in document["objects"] if each.get("dtype") == "|u1")["shape"] = [
            4 * 10**8
        ]

    with pytest.raises(LimitError):
        load_certificate(reseal(STORED / "version-2-basin.cert", tmp_path / "long", edit))
    tree = load_certificate(STORED / "version-2-basin.cert").tree
    counts = np.where(np.arange(len(tree.counts)) == tree.claimed[0], 10**6, 0)
    with pytest.raises(LimitError, match="steps"):
        replace(tree, counts=counts, steps=np.zeros(10**6, np.uint8))


def test_a_method_of_packing_with_no_bound_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "packed.npz", "w", zipfile.ZIP_BZIP2) as archive:
        archive.writestr("W1.npy", bytes(100))
    with pytest.raises(InputError, match="deflate"):
        load_network(tmp_path / "packed.npz")


@pytest.mark.parametrize(("entry", "count"), [({}, 4_000_000), (0, 600_000)])
def test_a_document_that_would_fill_the_memory_is_refused(tmp_path, entry, count):
    edit = lambda document: document.update(objects=[entry] * count)  # noqa: E731
    with pytest.raises(LimitError):
        load_certificate(reseal(STORED / "version-1-mesh.cert", tmp_path / "long", edit))
