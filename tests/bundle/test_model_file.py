import contextlib
import io
import json
import zipfile

import numpy as np
import onnx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge_agent import UserError
from edge_agent.bundle import layout
from edge_agent.bundle.describe import describe, describe_text
from edge_agent.bundle.onnx_check import check_graph
from edge_agent.bundle.reader import parse_model, read_model
from edge_agent.bundle.writer import assemble, save_model
from edge_agent.prognosis.model import FittedModel
from tests.models import wiener_model
from training.methods.onnx_graphs import GraphBuilder
from training.studies.ensemble import learned_spec

READING = {"hours": 5, "wear": 0.3}


@pytest.fixture(scope="module")
def packed(tmp_path_factory):
    """A model with an ONNX graph, as bytes."""
    path = tmp_path_factory.mktemp("model") / "part.rul"
    save_model(assemble(wiener_model().profile, learned_spec(40, 0, nets=4)), path)
    return path.read_bytes()


def repacked(data, change, *, signed=True):
    """Let `change` edit the manifest and the files. `signed` makes the checksums agree again."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
    manifest = json.loads(files.pop(layout.MANIFEST))
    change(manifest, files)
    if signed:
        manifest["files"] = {name: layout.digest(content) for name, content in files.items()}
        manifest["checksum"] = layout.short_checksum(manifest)
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in {layout.MANIFEST: json.dumps(manifest), **files}.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def graph_name(files):
    return next(name for name in files if name.endswith(".onnx"))


def test_saved_model_forecasts_the_same_and_saves_to_the_same_bytes(tmp_path):
    model = wiener_model(tmp_path / "a.rul")
    loaded = read_model(tmp_path / "a.rul")
    assert loaded.track("x").update(READING) == model.track("x").update(READING)
    save_model(loaded, tmp_path / "b.rul")
    assert (tmp_path / "a.rul").read_bytes() == (tmp_path / "b.rul").read_bytes()


def test_checksum_follows_the_forecasts_and_not_the_record():
    model = wiener_model()
    assert assemble(model.profile, model.spec, {"note": "x"}).checksum == model.checksum
    assert wiener_model(noise_std=0.2).checksum != model.checksum


@pytest.mark.slow
def test_description_names_the_method_and_columns(packed):
    model = parse_model(packed, "part.rul")
    assert json.loads(json.dumps(describe(model)))["method"]["law"]["kind"] == "crack"
    assert all(word in describe_text(model) for word in (model.checksum, "particle", "wear"))


def test_missing_file_is_named(tmp_path):
    with pytest.raises(UserError, match=r"nothing\.rul.*edge-train fit"):
        read_model(tmp_path / "nothing.rul")


def test_newer_format_is_refused_by_name(packed):
    newer = repacked(packed, lambda manifest, _: manifest.update(format=layout.FORMAT + 1))
    with pytest.raises(UserError, match=rf"part\.rul.*newer format {layout.FORMAT + 1}.*Upgrade"):
        parse_model(newer, "part.rul")


def test_unknown_law_says_to_install_it(packed):
    other = repacked(
        packed, lambda manifest, _: manifest["method"]["parts"]["law"].update(kind="os")
    )
    with pytest.raises(UserError, match=r'no degradation law "os".*install its package'):
        parse_model(other, "part.rul")


@pytest.mark.parametrize(
    "change",
    [
        lambda manifest, files: manifest["method"]["settings"].update(particles=999),
        lambda manifest, files: files.update({graph_name(files): b"x"}),
        lambda manifest, files: files.pop(graph_name(files)),
    ],
)
def test_edit_that_breaks_a_checksum_is_refused(packed, change):
    with pytest.raises(UserError, match=r"part\.rul is damaged"):
        parse_model(repacked(packed, change, signed=False), "part.rul")


def test_too_many_particles_are_refused_before_they_are_allocated(packed):
    huge = repacked(
        packed, lambda manifest, _: manifest["method"]["settings"].update(particles=10**12)
    )
    with pytest.raises(UserError, match="1,000,000 particles"):
        parse_model(huge, "part.rul")


def test_file_that_unpacks_too_large_is_refused(packed):
    bomb = repacked(packed, lambda _, files: files.update(pad=bytes(layout.LARGEST_MODEL)))
    assert len(bomb) < 2**20
    with pytest.raises(UserError, match="limit of 64 MB"):
        parse_model(bomb, "part.rul")


def test_names_in_the_zip_never_reach_the_file_system(packed, tmp_path, monkeypatch):
    (tmp_path / "inner").mkdir()
    monkeypatch.chdir(tmp_path / "inner")
    parse_model(repacked(packed, lambda _, files: files.update({"../out.txt": b"x"})), "part.rul")
    assert [path.name for path in tmp_path.rglob("*")] == ["inner"]


def test_graph_that_refers_to_another_file_is_refused(packed, tmp_path, monkeypatch):
    def externalise(_, files):
        graph = onnx.load_from_string(files[graph_name(files)])
        tensor = graph.graph.initializer[0]
        (tmp_path / "beside.bin").write_bytes(tensor.raw_data)
        onnx.external_data_helper.set_external_data(tensor, "beside.bin")
        tensor.ClearField("raw_data")
        files[graph_name(files)] = graph.SerializeToString()

    monkeypatch.chdir(tmp_path)
    with pytest.raises(UserError, match="data in another file"):
        parse_model(repacked(packed, externalise), "part.rul")


@pytest.mark.parametrize(
    ("operator", "attributes"),
    [
        ("Loop", {}),
        ("ConstantOfShape", {}),
        ("Add", {"domain": "com.example"}),
        ("Add", {"value": onnx.numpy_helper.from_array(np.ones(1))}),
    ],
)
def test_graph_beyond_plain_arithmetic_is_refused(operator, attributes):
    graph = GraphBuilder([1])
    with pytest.raises(ValueError, match="a graph"):
        check_graph(graph.finish(graph.op(operator, graph.input, **attributes)))


def refused_or_forecasts(data):
    with contextlib.suppress(UserError):
        model = parse_model(data, "part.rul")
        return json.dumps(model.track("x").update(READING).as_dict(), allow_nan=False)
    return None


@pytest.mark.slow
@settings(max_examples=300)
@given(st.data())
def test_damaged_bytes_are_refused_or_change_nothing(packed, data):
    damaged = bytearray(packed[: data.draw(st.sampled_from([len(packed), len(packed) // 2, 3]))])
    for _ in range(data.draw(st.integers(1, 4))):
        damaged[data.draw(st.integers(0, len(damaged) - 1))] = data.draw(st.integers(0, 255))
    assert refused_or_forecasts(bytes(damaged)) in (None, refused_or_forecasts(packed))


def places(tree):
    keys = tree if isinstance(tree, dict) else range(len(tree)) if isinstance(tree, list) else ()
    for key in keys:
        yield tree, key
        yield from places(tree[key])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@settings(max_examples=400)
@given(st.integers(0, 10_000), st.sampled_from([None, -1, 0, 1e300, "x", [], {}, [1, 2], True]))
def test_any_value_in_the_manifest_is_refused_or_gives_a_finite_forecast(packed, at, value):
    def change(manifest, _):
        spots = [*places(manifest["method"]), *places(manifest["profile"])]
        holder, key = spots[at % len(spots)]
        holder[key] = value

    payload = refused_or_forecasts(repacked(packed, change))
    assert payload is None or json.loads(payload)["seq"] == 1


def test_failed_write_leaves_the_old_file_and_no_draft(tmp_path):
    model = wiener_model(tmp_path / "part.rul")
    before = (tmp_path / "part.rul").read_bytes()
    unwritable = FittedModel(model.profile, model.spec, {"x": object()}, "")
    with pytest.raises(TypeError):
        save_model(unwritable, tmp_path / "part.rul")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]
