import zipfile

import numpy as np
import pytest

from pwageom.errors import InputError, LimitError
from pwageom.files.networks import load_network

torch = pytest.importorskip("torch")
nn = torch.nn

pytestmark = pytest.mark.filterwarnings("ignore:.*torch.jit.*")

POINTS = torch.tensor(3 * np.random.default_rng(0).normal(size=(50, 2)))


@pytest.fixture(autouse=True)
def seed():
    torch.manual_seed(0)


class Shuffled(nn.Module):
    """A module whose children are not in the order of use."""

    def __init__(self):
        super().__init__()
        self.last = nn.Linear(2, 2)
        self.first = nn.Linear(2, 2)
        self.mix = nn.Parameter(torch.randn(2, 2))
        self.register_buffer("mean", torch.randn(2))

    def forward(self, x):
        x = (x.view(x.size(0), -1) - self.mean) / 4
        x = nn.functional.relu(self.first(x)) @ self.mix.T
        return 2 * torch.clamp(1 - self.last(self.first(-x)), min=-0.5, max=1.5)


class Residual(Shuffled):
    def forward(self, x):
        return x + self.first(x)


class InPlace(Shuffled):
    def forward(self, x):
        y = self.first(x)
        same = y
        y.clamp_(-0.5, 0.5)
        y += x
        return self.last(same)


class Policy(Shuffled):
    """Sees (cos, sin, speed), normalises them, and gives the first half of its last layer."""

    def __init__(self):
        super().__init__()
        self.body = nn.Sequential(
            nn.Linear(3, 4), nn.Tanh(), nn.Linear(4, 4), nn.ELU(0.5), nn.Linear(4, 4), nn.SiLU(),
            nn.Linear(4, 4), nn.Softplus(), nn.Linear(4, 4), nn.Sigmoid(),
        )  # fmt: skip
        self.register_buffer("variance", torch.rand(3))

    def forward(self, x):
        seen = torch.cat([torch.cos(x[:, :1]), torch.sin(x[:, :1]), x[:, 1:2]], dim=1)
        mean, _ = self.body(seen / torch.sqrt(self.variance + 1e-8)).chunk(2, dim=-1)
        return mean * self.first(x)


class Counting(Shuffled):
    def forward(self, x):
        self.mean.add_(1)
        return self.first(x) + self.mean


class ThroughView(Shuffled):
    def forward(self, x):
        y = self.first(x)
        y[:, :1].mul_(2)
        return y


class TwoHeads(Shuffled):
    def forward(self, x):
        return {"action": self.first(x), "value": self.last(x)}


def normalised():
    module = nn.Sequential(nn.Linear(2, 3), nn.BatchNorm1d(3))
    module(POINTS.float())
    return module


class Conditional(Shuffled):
    def forward(self, x):
        return self.first(x) if bool(x.sum() > 0) else self.last(x)


class Restored(Shuffled):
    @torch.jit.export
    def __getstate__(self):
        return self.mean, self.training

    @torch.jit.export
    def __setstate__(self, state: tuple[torch.Tensor, bool]):
        print("code from the file ran")
        self.mean, self.training = state


def stack():
    return nn.Sequential(
        nn.Flatten(), nn.Linear(2, 5), nn.LeakyReLU(0.1), nn.Dropout(), nn.Identity(),
        nn.Linear(5, 4, bias=False), nn.ReLU(inplace=True), nn.Linear(4, 3), nn.Hardtanh(-0.2, 0.3),
        nn.ReLU6(),
    )  # fmt: skip


def plain():
    return nn.Sequential(nn.Linear(2, 5), nn.ReLU(), nn.Linear(5, 1, bias=False)).double()


def saved(module, folder):
    torch.jit.save(module, folder / "net.pt")
    return folder / "net.pt"


def rewrite(path, suffix, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, change(content) if name.endswith(suffix) else content)


def assert_agrees(source, module):
    np.testing.assert_allclose(
        load_network(source)(POINTS.numpy()), module(POINTS).detach(), atol=1e-12
    )


FORMS = {
    "module": lambda module, folder: module,
    "script": lambda module, folder: torch.jit.script(module),
    "script file": lambda module, folder: saved(torch.jit.script(module), folder),
    "trace file": lambda module, folder: saved(torch.jit.trace(module, POINTS), folder),
    "frozen": lambda module, folder: torch.jit.freeze(torch.jit.script(module)),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "build", [stack, Shuffled, Residual, InPlace, Policy, lambda: nn.Linear(2, 2)]
)
def test_agrees_with_torch(build, form, tmp_path):
    module = build().double().eval()
    assert_agrees(FORMS[form](module, tmp_path), module)


@pytest.mark.parametrize("form", ["module", "script file"])
@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: nn.Sequential(nn.Linear(2, 2), nn.GELU()), "(?i)gelu"),
        (stack, "eval"),
        (Counting, "buffer"),
        (ThroughView, "shares its entries"),
        (Conditional, "cannot be traced|not supported"),
    ],
)
def test_refusals(build, cause, form, tmp_path):
    with pytest.raises(InputError, match=cause):
        load_network(FORMS[form](build(), tmp_path))


def negate(module, inputs: tuple[torch.Tensor], output: torch.Tensor):
    return -output


@pytest.mark.parametrize("form", ["module", "script", "script file"])
def test_hooks_are_refused(form, tmp_path):
    module = plain()
    module.register_forward_hook(negate)
    with pytest.raises(InputError, match="hooks"):
        load_network(FORMS[form](module, tmp_path))


def test_setstate_is_never_run(tmp_path, capfd):
    with pytest.raises(InputError, match="__setstate__"):
        load_network(saved(torch.jit.script(Restored()), tmp_path))
    assert capfd.readouterr().out == ""


def test_a_script_cannot_import(tmp_path, capfd):
    path = saved(torch.jit.script(plain()), tmp_path)
    rewrite(path, "data.pkl", lambda _: b"cbuiltins\nprint\n(Vran\ntR.")
    with pytest.raises(InputError, match="builtins.print"):
        load_network(path)
    assert capfd.readouterr().out == ""


def test_an_endless_forward_pass_is_refused(tmp_path):
    path = saved(torch.jit.script(plain()), tmp_path)
    lines = [f"def f{n}(x):\n  return __torch__.f{n + 1}(__torch__.f{n + 1}(x))" for n in range(40)]
    lines += ["def f40(x):\n  return x", "class Net:\n  def forward(self, x):"]
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("net/code/__torch__.py", "\n".join([*lines, "    return __torch__.f0(x)"]))
    rewrite(path, "data.pkl", lambda _: b"\x80\x02c__torch__\nNet\n)\x81}b.")
    with pytest.raises(LimitError, match="steps"):
        load_network(path)


@pytest.mark.parametrize("scripted", [True, False])
def test_files_saved_from_a_gpu(scripted, tmp_path):
    module, path = plain(), tmp_path / "net.pt"
    if scripted:
        saved(torch.jit.script(module), tmp_path)
    else:
        torch.save(module.state_dict(), path)
    rewrite(path, "data.pkl", lambda data: data.replace(b"\x03\0\0\0cpu", b"\x06\0\0\0cuda:0"))
    assert b"cuda:0" in path.read_bytes()
    assert_agrees(path, module)


@pytest.mark.parametrize("form", ["module", "script file"])
@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16, torch.float32])
def test_narrow_floats_widen_exactly(dtype, form, tmp_path):
    module = plain().to(dtype)
    network = load_network(FORMS[form](module, tmp_path))
    np.testing.assert_array_equal(network.layers[0][0], module[0].weight.detach().double())


def test_state_dicts_and_checkpoints(tmp_path, caplog):
    module = plain()
    assert_agrees(module.state_dict(), module)
    assert "assuming a ReLU" in caplog.text
    torch.save({"epoch": 3, "model_state_dict": module.state_dict()}, tmp_path / "net.pth")
    assert_agrees(tmp_path / "net.pth", module)


def test_a_state_dict_with_other_layers_is_refused():
    with pytest.raises(InputError, match="1.running_mean"):
        load_network(nn.Sequential(nn.Linear(2, 2), nn.BatchNorm1d(2)).state_dict())


def test_a_pickled_module_is_refused(tmp_path):
    torch.save(plain(), tmp_path / "net.pt")
    with pytest.raises(InputError, match="net.pt.*state_dict"):
        load_network(tmp_path / "net.pt")


def test_an_expanded_tensor_counts_at_its_full_size(tmp_path):
    torch.save({"weight": torch.ones(1, 1).expand(10**6, 10**6)}, tmp_path / "net.pt")
    with pytest.raises(LimitError):
        load_network(tmp_path / "net.pt")


@pytest.mark.parametrize("form", ["module", "trace file"])
def test_batch_normalisation_at_inference(form, tmp_path):
    module = normalised().double().eval()
    assert_agrees(FORMS[form](module, tmp_path), module)
    with pytest.raises(InputError, match="eval"):
        load_network(module.train())


@pytest.mark.parametrize("form", ["module", "script file"])
def test_one_of_several_outputs_is_chosen_by_name(form, tmp_path):
    module = TwoHeads().double()
    source = FORMS[form](module, tmp_path)
    with pytest.raises(InputError, match="'action', 'value'"):
        load_network(source)
    found = load_network(source, output="value")(POINTS.numpy())
    np.testing.assert_allclose(found, module(POINTS)["value"].detach())


@pytest.mark.parametrize("form", ["module", "script file"])
def test_a_tensor_that_is_stored_negated(form, tmp_path):
    module = Shuffled().double()
    module.mean = torch._neg_view(module.mean)
    assert_agrees(FORMS[form](module, tmp_path), module)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("dynamo", [False, True])
@pytest.mark.parametrize("build", [stack, Shuffled, Policy, normalised])
def test_its_onnx_export(build, dynamo, tmp_path):
    pytest.importorskip("onnxscript" if dynamo else "onnx")
    module = build().eval()
    axes = {} if dynamo else {"input_names": ["x"], "dynamic_axes": {"x": {0: "batch"}}}
    torch.onnx.export(module, (POINTS.float(),), tmp_path / "net.onnx", dynamo=dynamo, **axes)
    expected = module(POINTS.float()).detach()
    network = load_network(tmp_path / "net.onnx")
    np.testing.assert_allclose(network(POINTS.numpy()), expected, atol=1e-5)


def test_the_second_axis_of_a_view_is_not_its_entries():
    class Viewed(nn.Module):
        def __init__(self, pick):
            super().__init__()
            self.layer, self.pick = nn.Linear(2, 2), pick

        def forward(self, x):
            return x + self.pick(self.layer(x).view(-1, 1, 2))

    for pick in (lambda y: y[..., 0], lambda y: y.squeeze(1)[:, 1:]):
        module = Viewed(pick).double()
        np.testing.assert_allclose(load_network(module)(POINTS), module(POINTS).detach())
    for pick in (lambda y: y[:, 0], lambda y: y.relu().select(1, 0)):
        with pytest.raises(InputError, match="second axis"):
            load_network(Viewed(pick))
