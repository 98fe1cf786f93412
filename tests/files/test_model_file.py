import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pdm.files.model_file import load_model, save_model
from pdm.files.results import write_result
from pdm.model import limits
from pdm.model.drives import Samples, Sinusoid
from pdm.model.network import Connection, Network, Population
from pdm.model.result import model_result
from pdm.networks.ell import ell_network
from pdm.networks.tuned import tuned_network

# A file of the first format, which must stay readable.
TEXT = """\
[populations.E]  # granule cells, à la Ly
drive = { offset = 0.35, amplitude = 0.35, frequency = 5 }
tau_ref = 0.5

[populations.I]

[[connections]]
source = "E"
target = "I"
strength = 2.7
reversal = 6.5
"""
MODEL = Network(
    {"E": Population(Sinusoid(0.35, 0.35, 5), tau_ref=0.5), "I": Population()},
    [Connection("E", "I", 2.7, 6.5)],
)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.toml"


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_a_model_file_reads_the_same_however_it_was_saved(path, encoding, line_end):
    path.write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert load_model(path) == MODEL


@pytest.mark.parametrize(
    "model",
    [
        Population(Samples([0, 0.1], [1 / 3, 2], "hold", 7), noise_in_refractory="held"),
        ell_network(37),
        tuned_network(1, np.eye(3, 100)),
    ],
)
def test_saving_and_loading_loses_nothing(path, model):
    save_model(model, path)
    assert path.read_text().startswith("format_version = 3\n")
    assert load_model(str(path)) == model


@given(
    name=st.text(min_size=1).filter(lambda name: name.isprintable() and name.strip()),
    value=st.floats(allow_nan=False, allow_infinity=False),
)
def test_any_name_and_any_number_survive_exactly(tmp_path_factory, name, value):
    model = Network({name: Population(value)}, [Connection(name, name, 1, value)])
    save_model(model, path := tmp_path_factory.mktemp("model") / "model.toml")
    assert load_model(path) == model


def test_a_result_gives_back_its_model_in_memory_and_from_either_kind_of_netcdf(tmp_path):
    result = model_result(MODEL, {"mean_rate": (("population",), [1.0, 2.0])}, {})
    write_result(result, tmp_path / "new.nc")
    result.to_netcdf(tmp_path / "classic.nc", engine="scipy")
    assert (
        load_model(result) == load_model(tmp_path / "new.nc") == load_model(tmp_path / "classic.nc") == MODEL
    )


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (b"", "empty"),
        (TEXT.replace("tau_ref", "tau_rf").encode(), "'tau_rf'.*did you mean 'tau_ref'"),
        (TEXT.replace("0.5", "0,5").encode(), "line 3.*'tau_ref = 0,5'"),
        ('[populations."é"]'.encode("cp1252"), "save the file as UTF-8"),
        (TEXT.encode("utf-16")[:-1], "not whole UTF-16"),
        (b"\x89HDF\r\n\x1a\n cut short", "not a whole NetCDF"),
        (b"a = " + b"[" * 5000, "nest too deeply"),
        (b"[population]\ndrive" + b".a" * 3000 + b" = 1", "line 2 has too many dotted parts"),
        (b"[population.sigma" + b' . "a"' * 3000 + b"]", "line 1 has too many dotted parts"),
        (b"population = { sigma" + b".a" * 3000 + b" = 1 }", "line 1 has too many dotted parts"),
        (
            b"[population]\nsigma = " + (b"{" + b"a." * 20 + b"a = ") * 150 + b"1" + b"}" * 150,
            "nest too deeply",
        ),
        (b"format_version = 4", "upgrade"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_named_with_its_fault(path, content, complaint):
    path.write_bytes(content)
    with pytest.raises(ValueError, match=f"model.toml: .*{complaint}"):
        load_model(path)


def test_a_file_past_the_size_limit_is_refused(path, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 100)
    path.write_text(TEXT, encoding="utf-8")
    with pytest.raises(ValueError, match="past the limit of 100"):
        load_model(path)


@pytest.mark.parametrize("record", [None, "", "[1]", "{"])
def test_a_result_whose_record_of_its_model_is_damaged_says_so(tmp_path, record):
    result = model_result(MODEL, {"mean_rate": (("population",), [1.0, 2.0])}, {}).assign_attrs(model=record)
    write_result(result, tmp_path / "result.json")
    with pytest.raises(ValueError, match=r"result\.json: the attribute `model` .* is damaged"):
        load_model(tmp_path / "result.json")
