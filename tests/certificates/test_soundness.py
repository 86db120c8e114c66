"""False claims and malformed files that the checker must refuse, and the bounds it rests on."""

import copy
import itertools
import json
import zipfile
from dataclasses import dataclass, replace

import numpy as np
import pytest

from certificates import (
    BarrierFunction,
    Certificate,
    Condition,
    Everywhere,
    Exits,
    ExponentialDecay,
    Gauge,
    Iteration,
    LyapunovFunction,
    RegionOfAttraction,
    SafeSet,
    load_certificate,
    rate,
    value,
)
from certificates.archive import sealed
from certificates.checker.equilibrium import prove_equilibrium
from certificates.checker.polytopes.farkas.cones import Cones, velocities
from pwageom import (
    Cell,
    Field,
    InputError,
    NodalFunction,
    PWAField,
    ReLUNetwork,
    Triangulation,
    limits,
)
from pwageom.arrays import homogeneous
from pwageom.models.evaluation.simplices import enclose
from pwageom.rigorous.interval import Interval
from solvers.polytopes.farkas.cone_programs import seems_positive, with_hints

ORIGIN = np.zeros(2)


def cube(size, half=1.0):
    return Cell.box([-half] * size, [half] * size)


def sink(size=2):
    states = [f"x{k}" for k in range(size)]
    return Field.from_equations(states, [f"-{name}" for name in states], cube(size))


def line(*points):
    simplices = list(itertools.pairwise(range(len(points))))
    return Triangulation(np.array(points)[:, None], simplices)


def fan(half=1.0, spare=()):
    """Eight triangles around the origin, which is vertex 0."""
    ring = [(1, 0), (1, 1), (0, 1), (-1, 1), (-1, 0), (-1, -1), (0, -1), (1, -1)]
    vertices = [*(half * np.array([(0, 0), *ring])), *spare]
    return Triangulation(vertices, [(0, k + 1, (k + 1) % 8 + 1) for k in range(8)])


def box_gauge(field, center, half, reach=None):
    """The function 1 - g of a cube, with hints."""
    size, center = field.dimension, np.array(center, dtype=float)
    normals, bases = np.vstack([np.eye(size), -np.eye(size)]) / half, np.zeros((0, size), int)
    reach = np.full(size, 1.01 * half) if reach is None else np.array(reach)
    draft = Gauge(normals, center, reach, np.full(2 * size, 0.1), bases, 1.0, -1.0)
    gauge = with_hints(field, prove_equilibrium(field, center), draft)
    assert gauge is not None
    return gauge


def region(field, h, V, equilibrium):
    lyapunov = LyapunovFunction(field, V, within=h, equilibrium=equilibrium)
    return RegionOfAttraction(BarrierFunction(field, h), lyapunov)


def relay():
    """dx/dt = -sign(x) in each state: four pieces meet at the equilibrium."""
    signs = itertools.product([1, -1], repeat=2)
    pieces = [(np.diag(s), ORIGIN, np.zeros((2, 2)), -np.array(s)) for s in signs]
    return PWAField.from_pieces(pieces, cube(2))


@dataclass(frozen=True, eq=False, repr=False)
class Stated(Certificate):
    stated: tuple = ()

    def conditions(self):
        return self.stated


def test_a_spare_vertex_does_not_stretch_the_mesh_past_the_domain():
    mesh = fan(1.02, spare=[(1e14, 1e14)])
    barrier = BarrierFunction(sink(), NodalFunction(mesh, np.ones(10)))
    assert barrier.function.superlevel_volume().value > sink().domain.volume
    assert not barrier.check()
    assert BarrierFunction(sink(), NodalFunction(fan(), np.ones(9))).check()


def test_a_spare_vertex_does_not_put_the_equilibrium_in_an_empty_set():
    mesh = Triangulation([[-1.0], [1.0], [0.0]], [[0, 1]])
    h = NodalFunction(mesh, [-1, -1, 1])
    roa = region(sink(1), h, h, np.zeros(1))
    assert not roa.contains([0.0])
    assert not roa.check()


@pytest.mark.parametrize("center", [0.0, 0.9e-9])
def test_a_gauge_is_not_proved_around_another_centre(center):
    """On so wide a domain, 0.9e-9 is within rounding of the equilibrium at 0."""
    field = Field.from_equations(["x"], ["-x + 2*relu(x - 1e-9)"], cube(1, 1e10))
    barrier = BarrierFunction(field, box_gauge(field, [center], 1.5e-9))
    assert field([2.2e-9]) > 0
    assert bool(barrier.check()) != barrier.contains([2.2e-9])


@pytest.mark.parametrize("center", [0.0, 0.9])
def test_a_mesh_is_not_proved_around_another_centre(center):
    field = Field.from_equations(["x"], ["-x"], cube(1, 1e10))
    h = NodalFunction(line(-1e10, -10, center, 10, 1e10), [-1, -8.5, 1.5, -8.5, -1])
    safe = SafeSet(field, h, equilibrium=np.array([center]), unsafe=(Cell.box([2], [100]),))
    assert bool(safe.check()) != safe.contains([2.1])


def test_a_domain_far_from_the_origin_does_not_stretch_the_mesh():
    far = 2.0**47
    field = Field.from_equations(["x"], [f"{far} - x"], Cell.box([far - 1], [far + 1]))
    barrier = BarrierFunction(field, NodalFunction(line(far - 1.25, far + 1.25), [1, 1]))
    assert barrier.function.superlevel_volume().value > field.domain.volume
    assert not barrier.check()


@pytest.mark.parametrize("floor", [0.0, 1.0])
def test_a_solution_may_rest_where_many_pieces_meet(floor):
    V = NodalFunction(fan(), floor + np.abs(fan().vertices).sum(axis=1))
    decay = ExponentialDecay(relay(), V, equilibrium=ORIGIN, decay_rate=0.1)
    assert bool(decay.check()) == (floor == 0)


def test_a_rate_on_exits_is_not_proved_without_sliding():
    """Solutions slide along the wall z = -1 with dx/dt = -1, while f rises on either side."""
    pieces = [([[0, s, 0]], [0], np.zeros((3, 3)), [-1, -2 * s, 0]) for s in (1, -1)]
    field = PWAField.from_pieces(pieces, cube(3))
    mesh = field.partition.triangulated()[0]
    f = NodalFunction(mesh, mesh.vertices[:, 0] - np.abs(mesh.vertices[:, 1]))
    assert not Stated(field, f, (Condition("rises", rate(f) > 0, Exits()),)).check()


def test_a_failed_condition_without_a_name_is_false():
    f = NodalFunction(fan(), np.ones(9))
    assert not Stated(sink(), f, (Condition(None, value(f) < 0, Everywhere()),)).check()


@pytest.mark.parametrize("size", [2, 3, 4])
def test_the_exact_volume_does_not_depend_on_the_hints(size):
    gauge = box_gauge(sink(size), np.zeros(size), 0.5, [1e5] + [0.51] * (size - 1))
    barrier = BarrierFunction(sink(size), gauge)
    assert barrier.check()
    assert barrier.volume == pytest.approx(1.0, rel=1e-8)


def test_a_gauge_keeps_its_own_numbers():
    normals = np.array([[2.0], [-2.0]])
    gauge = Gauge(normals, [0], [1], [0.1, 0.1], [[0]], 1, -1)
    normals *= 2
    assert gauge([0.5]) == 0


@pytest.mark.parametrize("normals", [[[1, 0], [0, 1]], [[1, 0], [0, 1], [1, 1]], [[1], [2]]])
def test_an_unbounded_gauge_has_no_volume(normals):
    count, size = np.shape(normals)
    parts = np.array(normals, float), np.zeros(size), np.ones(size), np.ones(count)
    with pytest.raises(InputError):
        Gauge(*parts, np.zeros((0, size), int), 1.0, -1.0).superlevel_volume()


@pytest.mark.parametrize("decay_rate", [np.nan, np.inf])
def test_a_rate_that_is_no_number_fails(decay_rate):
    h = box_gauge(sink(), ORIGIN, 0.5)
    V = h.rescaled(0.0, 1.0)
    decay = ExponentialDecay(sink(), V, within=h, equilibrium=ORIGIN, decay_rate=0.05)
    assert decay.check()
    assert not replace(decay, decay_rate=decay_rate).check()


def test_an_overflowing_disturbance_fails():
    field = sink().with_disturbance([1e308] * 2, [1.7e308] * 2)
    assert not BarrierFunction(field, box_gauge(sink(), ORIGIN, 0.25)).check()


def test_a_check_past_a_limit_fails(monkeypatch):
    barrier = BarrierFunction(relay(), box_gauge(sink(), ORIGIN, 0.5))
    monkeypatch.setattr(limits, "MAX_CELLS", 3)
    assert "limit" in str(barrier.check())


def test_an_unsafe_cell_of_another_dimension_fails():
    for h in NodalFunction(fan(), np.ones(9)), box_gauge(sink(), ORIGIN, 0.5):
        assert not SafeSet(sink(), h, unsafe=(Cell.box([0.8], [0.9]),)).check()


def test_what_cannot_be_loaded_is_not_saved(tmp_path):
    barrier = BarrierFunction(sink(), NodalFunction(fan(), np.ones(9)), name=None)
    with pytest.raises(InputError, match="name"):
        barrier.save(tmp_path / "a.cert")


def full_certificate(on_mesh):
    field = sink()
    if on_mesh:
        V = NodalFunction(fan(), np.abs(fan().vertices).max(axis=1))
        h = NodalFunction(V.mesh, 0.5 - V.values)
    else:
        h = box_gauge(field, ORIGIN, 0.5)
        V = h.rescaled(0.0, 1.0)
    return RegionOfAttraction(
        SafeSet(field, h, unsafe=(Cell.box([0.8, 0.8], [0.9, 0.9]),)),
        ExponentialDecay(field, V, within=h, equilibrium=ORIGIN, decay_rate=0.05),
        history=(Iteration(1, 1.0, 0.0, np.zeros((1, 2, 2))),),
    )


def edits(objects):
    """Each value of each object replaced by a wrong one, or by another object."""
    wrong = [None, "1", True, 10**400, np.nan, [], [0, 0], [[0], [0, 1]], [0, *[2**30] * 3]]
    wrong += ["<i4", "certificates.barrier.CertifiedSet"]
    wrong += [{"object": k} for k in range(len(objects))] + [[{"object": 0}]]
    for number, entry in enumerate(objects):
        for key, new in itertools.product([*entry, *entry.get("parts", ())], wrong):
            if not (isinstance(new, dict) and (key in entry or new["object"] >= number)):
                edited = copy.deepcopy(objects)
                (edited[number] if key in entry else edited[number]["parts"])[key] = new
                yield edited


@pytest.mark.parametrize("on_mesh", [True, False])
def test_an_edited_file_gives_an_input_error_or_a_verdict(tmp_path, on_mesh):
    path = tmp_path / "a.cert"
    full_certificate(on_mesh).save(path)
    assert load_certificate(path).check()
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    document = json.loads(members["certificate.json"])
    for objects in edits(document["objects"]):
        members["certificate.json"] = json.dumps({**document, "objects": objects}).encode()
        path.write_bytes(sealed(members))
        try:
            loaded = load_certificate(path)
        except InputError:
            continue
        assert loaded.claim
        if loaded.check():
            assert loaded.volume == pytest.approx(1.0)
            assert loaded.contains([[0.4, 0.4], [0.6, 0.0]]).tolist() == [True, False]


def network(random):
    """Two hidden layers, with units on and off at the equilibrium, and one on its kink."""

    def eighths(limit, *shape):
        return random.integers(-limit, limit + 1, shape) / 8

    layers = [(eighths(12, b, a), eighths(4, b)) for a, b in itertools.pairwise([2, 6, 5, 2])]
    center = eighths(2, 2)
    layers[0][1][0] = -layers[0][0][0] @ center
    layers[-1][1][:] -= ReLUNetwork(layers)(center)
    return PWAField.from_network(ReLUNetwork(layers), cube(2)), center


def equations(*derivatives, center=(0.0, 0.0)):
    return lambda _: (Field.from_equations(["x", "y"], derivatives, cube(2)), np.array(center))


def jumping(random):
    center, row = np.array([0.125, -0.25]), np.append(random.normal(size=2), 0.0)
    row[-1] = 0.1 - row[:-1] @ center
    A, B = random.integers(1, 5, 2) * -np.eye(2), random.normal(size=(2, 2))
    pieces = [([row[:-1]], row[-1:], A, -A @ center), ([-row[:-1]], -row[-1:], B, [0.3, -0.7])]
    return PWAField.from_pieces(pieces, cube(2)), center


MODELS = {
    "network": network,
    "saturation": equations("y", "x + clip(-3*x - 2*y, -0.4, 0.3)"),
    "shifted saturation": equations("y", "clip(0.3 - 3*x - 2*y, -0.4, 0.3)", center=(0.1, 0)),
    "pieces": jumping,
    "smooth": equations("tan(y) + x*y - log(1 + x^2)", "1 - exp(x) - tanh(y)/sqrt(2 + x)"),
    "irrational": equations("y", "0.1 - sin(x) - y*cos(pi*x)", center=(np.arcsin(0.1), 0)),
    "smooth with kinks": equations("y*abs(x - 0.2)", "sin(x) + clip(-3*tanh(x) - y, -0.4, 0.3)"),
}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", MODELS)
def test_the_forms_on_cones_enclose_the_field(name, seed):
    random = np.random.default_rng(seed)
    field, center = MODELS[name](random)
    half = 0.6 if seed % 2 or field.model.is_piecewise_affine else 0.15
    normals = np.vstack([np.eye(2), -np.eye(2), random.uniform(-1, 1, (4, 2))]) / half
    whole = Cones.over(normals, np.full(2, 1.01 * half), np.arange(len(normals)))
    cones, forms = velocities(field, prove_equilibrium(field, center), whole, seems_positive)

    offsets = random.uniform(-half, half, (2000, 2))
    offsets = offsets[(offsets @ normals.T <= 1).all(axis=1)]
    points = Interval.of(homogeneous(offsets))
    cuts = (points @ cones.cuts[..., None])[..., 0][cones.paths]
    in_cone = cones.facets[:, None] == (offsets @ normals.T).argmax(axis=1)
    in_part = in_cone & (cuts.upper >= 0).all(axis=1)
    bounds = points @ forms
    encloses = (np.abs(bounds.mid - field(center + offsets)) <= bounds.radius + 1e-12).all(axis=2)

    assert (in_part & encloses).any(axis=0).all()
    # The parts of a nonlinear field overlap widely, and only one need be right at each point.
    if field.model.is_piecewise_affine:
        assert encloses[in_part].all()
        assert bounds.radius.max() < 1e-9


@pytest.mark.parametrize("name", [name for name in MODELS if name != "pieces"])
def test_the_enclosures_on_simplices_hold_the_field(name):
    random = np.random.default_rng(0)
    field, center = MODELS[name](random)
    rest, anchors = prove_equilibrium(field, center), np.zeros((200, 3), dtype=bool)
    anchors[::2, 0] = True
    corners = center + random.uniform(-0.6, 0.6, (200, 3, 2)) * random.random((200, 1, 1))
    corners = Interval.of(corners).replaced(anchors, rest.box)
    weights = random.dirichlet(np.full(3, 0.5), 50)
    bounds = Interval.of(weights) @ enclose(field.model, corners, anchors, rest.arguments)
    assert (np.abs(bounds.mid - field(weights @ corners.mid)) <= bounds.radius + 1e-12).all()


def test_high_powers_do_not_swell_the_fractions():
    """In fractions, this term at x = 0.3 would have some 10^10 digits."""
    field = Field.from_equations(["x"], ["0.3 - x + ((((x^64)^64)^64)^64)^64"], cube(1, 0.5))
    assert prove_equilibrium(field, np.array([0.3])).exact is None
