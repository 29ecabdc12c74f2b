import numpy as np
import pytest
import safetensors.numpy

from jaxacs.core.errors import InputError
from jaxacs.files.readers.weights import read, save_weights
from jaxacs.flight.networks import Weights
from tests.studies.optimisation.support import study

PATH = "controllers.neural.weights"


@pytest.fixture
def saved(tmp_path):
    save_weights(study().controllers["neural"].with_weights().weights, tmp_path / "net.safetensors")
    return tmp_path / "net.safetensors"


def rewritten(path, arrays=None, **header):
    with safetensors.safe_open(path, "numpy") as file:
        header = {key: value for key, value in (file.metadata() | header).items() if value is not None}
    safetensors.numpy.save_file(read(path).arrays | (arrays or {}), path, header)


def test_weights_come_back_exactly_whatever_their_order_in_memory(tmp_path):
    array = np.random.default_rng(0).normal(size=(3, 5)).T
    save_weights(Weights("{}", {"a": array, "none": np.zeros((0, 2))}), tmp_path / "w")
    np.testing.assert_array_equal(read(tmp_path / "w")["a"], array)


def test_a_file_cut_anywhere_is_refused(saved):
    whole = saved.read_bytes()
    for length in (0, 4, 100, len(whole) // 2, len(whole) - 1):
        saved.write_bytes(whole[:length])
        with pytest.raises(InputError, match=r"weights: .*net\.safetensors: it is cut short.*jaxacs train"):
            study({PATH: saved})


def test_a_flipped_bit_is_refused(saved):
    whole = saved.read_bytes()
    saved.write_bytes(whole[:-3] + bytes([whole[-3] ^ 1]) + whole[-2:])
    with pytest.raises(InputError, match="checksum"):
        read(saved)


def test_weights_for_another_architecture_are_refused(saved):
    with pytest.raises(InputError, match=r'neural\.weights: .*"hidden": 16.*"hidden": 8'):
        study({PATH: saved, "controllers.neural.hidden": 8})


@pytest.mark.parametrize(
    ("arrays", "header", "message"),
    [
        (None, {"format": None}, "not a weights file"),
        (None, {"format_version": "2"}, "version 2.*upgrade"),
        (None, {"architecture": None}, "does not record its architecture"),
        ({"output": np.zeros((3, 2))}, {"sha256": None}, r"'output' is of shape \(3, 2\)"),
        ({"extra": np.zeros(1)}, {"sha256": None}, "'extra'.*should be absent"),
        ({"output": np.full((3, 40), np.nan)}, {"sha256": None}, "not finite"),
    ],
)
def test_other_files_are_refused(saved, arrays, header, message):
    rewritten(saved, arrays, **header)
    with pytest.raises(InputError, match=message):
        study({PATH: saved})
