import json
from argparse import Namespace

import numpy as np
import pytest
from scipy.io import savemat

from pwageom import load_network
from pwageom.errors import InputError, LimitError

RNG = np.random.default_rng(0)
W1, b1, W2, b2 = (RNG.normal(size=shape) for shape in [(3, 2), 3, (2, 3), 2])
ARRAYS = {"W1": W1, "b1": b1, "W2": W2, "b2": b2}
STATE = {"0.weight": W1, "0.bias": b1, "2.weight": W2, "2.bias": b2}
POINTS = RNG.normal(size=(20, 2))
MEAN, STD = np.array([1.0, -2.0]), np.array([3.0, 0.5])
RELU, LEAKY = ["relu", "linear"], ["leaky_relu", "linear"]


def forward(x, slope=0.0):
    z = x @ W1.T + b1
    return np.where(z > 0, z, slope * z) @ W2.T + b2


def npz(folder, extras):
    np.savez(folder / "net.npz", **ARRAYS, **extras)
    return folder / "net.npz"


def mat(folder, extras):
    savemat(folder / "net.mat", ARRAYS | extras)
    return folder / "net.mat"


def hdf5_mat(folder, extras):
    save = pytest.importorskip("hdf5storage").savemat
    save(str(folder / "net.mat"), ARRAYS | extras, store_python_metadata=False)
    return folder / "net.mat"


def xlsx(folder, extras):
    workbook = pytest.importorskip("openpyxl").Workbook()
    workbook.remove(workbook.active)
    for title, value in (ARRAYS | extras).items():
        sheet, table = workbook.create_sheet(title), np.atleast_2d(value).astype(float)
        for row in [list(range(table.shape[1])), *table.tolist()]:
            sheet.append(row)
    workbook.save(folder / "net.xlsx")
    return folder / "net.xlsx"


def checkpoint(folder, extras):
    return {"state_dict": STATE, **extras}


def torch_file(folder, extras):
    torch = pytest.importorskip("torch")
    state, beside = (
        {k: torch.tensor(v) if isinstance(v, np.ndarray) else v for k, v in table.items()}
        for table in (STATE, extras)
    )
    torch.save({"model": state, **beside}, folder / "net.pt")
    return folder / "net.pt"


def struct(folder, extras):
    return mat(folder, {"params": extras})


def config(folder, extras):
    return {"model": {"state_dict": STATE, "args": Namespace(**extras)}, "epoch": 3}


def json_text(folder, extras):
    return npz(folder, {"config": json.dumps(extras, default=np.ndarray.tolist)})


def buffers(folder, extras):
    return STATE | extras


ROOMY = [npz, mat, hdf5_mat, checkpoint, torch_file, struct, config, json_text]
ALL = [*ROOMY, xlsx, buffers]


@pytest.mark.parametrize("save", ALL)
@pytest.mark.parametrize(
    "names",
    [
        "X_mean X_std Y_mean Y_std",
        "muX sigmaX muY sigmaY",
        "xmean xstd ymean ystd",
        "mean_in std_in mean_out std_out",
        "obs_means obs_stddev targetMean targetStd",
    ],
)
def test_means_and_deviations_are_applied(save, names, tmp_path, caplog):
    extras = dict(zip(names.split(), [MEAN, STD, 5.0, 3 * STD], strict=True))
    network = load_network(save(tmp_path, extras | {"negative_slope": 0.2}), activations=LEAKY)
    np.testing.assert_allclose(network(POINTS), forward((POINTS - MEAN) / STD, 0.2) * 3 * STD + 5)
    assert "Ignoring" not in caplog.text


@pytest.mark.parametrize("save", [mat, hdf5_mat, checkpoint])
def test_a_side_may_be_named_by_its_table(save, tmp_path):
    extras = {"input_scaler": {"mean": MEAN, "std": STD}, "normalize_input": 1.0}
    network = load_network(save(tmp_path, extras))
    np.testing.assert_allclose(network(POINTS), forward((POINTS - MEAN) / STD))


@pytest.mark.parametrize("save", ALL)
@pytest.mark.parametrize(
    "names",
    [
        *("X_min X_max", "ymin ymax", "input_scale input_offset", "output_scale", "max_action"),
        *("mean std", "x_mean", "obs_var obs_mean", "u_mean u_std", "y_mean y_std", "xmax"),
        *("x_mean x_std", "error_mean error_std", "target_mean target_std"),
        *("state_mean state_std", "theta_mean theta_std", "normalization", "xoffset"),
        *("clip_obs obs_mean obs_std", "log_x_mean log_x_std", "x_mean x_std input_mean"),
    ],
)
def test_any_other_normalisation_is_refused_by_name(save, names, tmp_path):
    extras = {name: STD + number for number, name in enumerate(names.split())}
    with pytest.raises(InputError, match=names.split()[0]):
        load_network(save(tmp_path, extras), activations=RELU)


@pytest.mark.parametrize("save", [mat, checkpoint])
@pytest.mark.parametrize(
    ("extras", "cause"),
    [
        ({"mu": MEAN, "sigma": STD}, "mu, sigma"),
        ({"in_mean": np.ones(3), "in_std": 2.0}, "in_mean has 3 entries"),
        ({"in_mean": MEAN, "in_std": 0 * STD}, "in_std.*positive"),
        ({"x_mean": np.eye(2), "x_std": STD}, "x_mean must be"),
        ({"x_mean": np.nan, "x_std": STD}, "x_mean must be"),
        ({"x_mean": MEAN, "x_std": STD, "eps": 1e-3}, "eps"),
        ({"x_mean": MEAN, "x_std": STD, "normalize": False}, "normalize"),
        ({"x_mean": MEAN, "x_std": STD, "normalize_output": True}, "normalize_output"),
        ({"normalize_obs": True}, "normalize_obs"),
        ({"PS": {"xoffset": MEAN, "gain": STD, "ymin": -1.0}}, "PS.xoffset"),
        ({"scaler_state": {"mean": MEAN, "std": STD}}, "scaler_state.mean"),
        ({"init_args": {"mean": MEAN, "std": STD}}, "init_args.mean"),
        ({"critic": {"x_mean": MEAN, "x_std": STD}}, "critic.x_mean"),
    ],
)
def test_doubtful_statistics_are_refused(save, extras, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        load_network(save(tmp_path, extras), activations=RELU)


@pytest.mark.parametrize("save", ROOMY)
def test_harmless_variables_change_nothing(save, tmp_path):
    names = "Ts u_max epoch max_epochs t_max lr_min mean_reward noise_std loss_scale mu gain K eps"
    names += " max_grad_norm log_std input_dim state_dim x0 road_slope time_scale max_speed"
    names += " mean_error alpha_actor"
    extras = dict.fromkeys(names.split(), 0.5) | {"A": np.eye(2), "B": np.ones((2, 1))}
    extras |= {"output_scale": 1.0, "normalize": 0.0, "negative_slope": 0.0, "alpha": 10.0}
    np.testing.assert_allclose(load_network(save(tmp_path, extras))(POINTS), forward(POINTS))


def test_the_state_of_training_changes_nothing(tmp_path):
    torch = pytest.importorskip("torch")
    critic = torch.nn.Sequential(torch.nn.Linear(2, 2), torch.nn.BatchNorm1d(2))
    optimiser = torch.optim.RMSprop(critic.parameters())
    critic(torch.randn(4, 2)).sum().backward()
    optimiser.step()
    extras = {
        "opt": optimiser.state_dict(),
        "schedule": torch.optim.lr_scheduler.CyclicLR(optimiser, 0.1, 1).state_dict(),
        "scaler": torch.amp.GradScaler("cpu").state_dict(),
        "critic": critic.state_dict(),
        "config": {"activation": "ReLU", "decay": "linear", "x_mean": None, "leaky": False},
    }
    np.testing.assert_allclose(load_network(torch_file(tmp_path, extras))(POINTS), forward(POINTS))


@pytest.mark.parametrize("save", ALL)
@pytest.mark.parametrize("name", ["negative_slope", "leakyReLUAlpha", "lrelu_slope"])
def test_a_stored_slope_is_used_or_refused(save, name, tmp_path):
    source = save(tmp_path, {name: 0.2})
    for activations in (None, LEAKY, ["leaky_relu(0.2)", "linear"]):
        network = load_network(source, activations=activations)
        np.testing.assert_allclose(network(POINTS), forward(POINTS, 0.2))
    for hidden in ("relu", "tanh", "leaky_relu(0.1)"):
        with pytest.raises(InputError, match=f"{name} stores the slope 0.2"):
            load_network(source, activations=[hidden, "linear"])


@pytest.mark.parametrize("name", ["alpha", "slope1", "prelu"])
def test_a_doubtful_slope_must_be_named(name, tmp_path):
    source = npz(tmp_path, {name: np.float32(0.2)})
    for activations, cause in ((None, name), (LEAKY, "slope")):
        with pytest.raises(InputError, match=cause):
            load_network(source, activations=activations)
    network = load_network(source, activations=["leaky_relu(0.2)", "linear"])
    np.testing.assert_allclose(network(POINTS), forward(POINTS, 0.2))


@pytest.mark.parametrize("save", [npz, mat, checkpoint, config])
@pytest.mark.parametrize(
    ("extras", "given"),
    [
        ({"act": ["leaky_relu(0.2)", "linear"]}, None),
        ({"act": ["leaky_relu(0.2)", "linear"]}, LEAKY),
        ({"kinds": ["LeakyReLU(.2)", "purelin"]}, ["leaky_relu(0.20)", "linear"]),
        ({"act": ["leakyrelu", "linear"], "slope": 0.2}, None),
        ({"act": LEAKY}, ["leaky_relu(0.2)", "linear"]),
    ],
)
def test_a_file_may_list_leaky_activations(save, extras, given, tmp_path):
    source = save(tmp_path, extras)
    network = load_network(source, activations=given)
    np.testing.assert_allclose(network(POINTS), forward(POINTS, 0.2))
    with pytest.raises(InputError, match="records the activations"):
        load_network(source, activations=RELU)


@pytest.mark.parametrize(
    ("extras", "cause"),
    [
        ({"activation": "tanh"}, "activation seems to name"),
        ({"output_activation": "relu"}, "activation seems to name"),
        ({"activation": "leaky_relu"}, "needs its slope"),
        ({"activation": "relu", "negative_slope": 0.2}, "negative_slope"),
        ({"negative_slope": [0.1, 0.2]}, "no one slope"),
        ({"activation": np.tanh}, "activation seems to name"),
        ({"use_leaky": True}, "use_leaky"),
        ({"activations": ["elu", "linear"], "alpha": 0.5}, "alpha of an ELU"),
    ],
)
def test_a_configuration_is_not_overruled(extras, cause):
    with pytest.raises(InputError, match=cause):
        load_network(config(None, extras))


def test_other_options_are_not_taken_for_activations():
    options = {"decay": "linear", "annealing": "cos", "noise_schedule": "sigmoid"}
    np.testing.assert_allclose(load_network(config(None, options))(POINTS), forward(POINTS))
    state = {f"leaky_stack.{name}": array for name, array in STATE.items()}
    np.testing.assert_allclose(load_network(state)(POINTS), forward(POINTS))


@pytest.mark.parametrize(
    "extras",
    [
        {"activation": "LeakyReLU", "negative_slope": 0.2},
        {"activation": {"name": "leaky_relu", "alpha": 0.2}},
        {"hidden_act": "LeakyReLU(negative_slope=0.2, inplace=True)"},
    ],
)
def test_a_configuration_may_name_a_leaky_relu(extras):
    network = load_network(config(None, extras))
    np.testing.assert_allclose(network(POINTS), forward(POINTS, 0.2))


def test_a_checkpoint_that_holds_itself_is_refused():
    table = {}
    table["again"] = table
    with pytest.raises(LimitError):
        load_network(checkpoint(None, table))
