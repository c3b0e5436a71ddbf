import io
import pickle
import re
import zipfile

import numpy as np
import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

import tnkf_graph as tn
from tests.storage.saved_models import (
    SAVED,
    members_of,
    npy_bytes,
    npy_header,
    numbers_of,
    write_members,
)

FILES = st.sampled_from(sorted(SAVED.glob("*.tnkf")))
REFUSAL = "is damaged|is not a saved model|newer release"


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("damage") / "rig.tnkf"


def places(value):
    """Every container in the description, with each of its keys."""
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield value, key
            yield from places(value[key])


def resaved(path):
    copy = path.with_suffix(".again")
    tn.save(tn.load(path), copy)
    return copy.read_bytes()


@given(FILES, st.floats(0, 1, exclude_max=True))
def test_a_file_cut_anywhere_is_refused(path, source, share):
    content = source.read_bytes()
    path.write_bytes(content[: int(share * len(content))])
    with pytest.raises(ValueError, match=r"rig\.tnkf is (damaged.*cut short|not a saved model)"):
        tn.load(path)


@settings(max_examples=60)
@given(FILES, st.integers(0, 10**6))
def test_changed_bytes_are_refused_or_do_not_touch_the_model(path, source, seed):
    rng, content = np.random.default_rng(seed), bytearray(source.read_bytes())
    path.write_bytes(content)
    expected = resaved(path)
    content[rng.integers(len(content))] ^= rng.integers(1, 256)
    path.write_bytes(content)
    try:
        outcome = resaved(path)
    except (ValueError, tn.MemoryLimitError) as error:
        outcome = str(error)
    assert outcome == expected if isinstance(outcome, bytes) else "rig.tnkf" in outcome


@pytest.mark.filterwarnings("ignore::tnkf_graph.errors.FilterWarning")
@settings(max_examples=120)
@given(FILES, st.integers(0, 10**6))
@example(SAVED / "v2-lowrank-stable.tnkf", 6330)  # an open run that is {}
def test_a_changed_description_is_refused_or_gives_a_model_that_works(path, source, seed):
    rng, (metadata, members) = np.random.default_rng(seed), members_of(source)
    spots = list(places(metadata))
    (parent, key), (donor, other) = (spots[at] for at in rng.integers(len(spots), size=2))
    values = [None, -1, 0, 1, 7, 0.5, float("nan"), "", "x", True, [], {}, [[]]]
    match rng.integers(4):
        case 0:
            del parent[key]
        case 1 if not isinstance(donor[other], dict | list):
            parent[key] = donor[other]
        case _:
            parent[key] = values[rng.integers(len(values))]
    try:
        model = tn.load(write_members(path, metadata, members))
        outcome = numbers_of(source, model)
    except (ValueError, tn.DivergenceError) as error:
        outcome = str(error)
    if isinstance(outcome, str):
        # Other names and parameters make a sound model, which then refuses the test's data.
        reasons = (*REFUSAL.split("|"), "have changed", "model knows", " must be ", "keep_history")
        reasons += ("Set resample", "needs feedback", "multiple of the prior")
        assert any(reason in outcome for reason in reasons)
    else:
        assert all(np.isfinite(np.asarray(values)).all() for values in outcome.values())


@settings(max_examples=60)
@given(FILES, st.integers(0, 10**6))
def test_an_array_that_is_missing_infinite_or_of_another_shape_is_refused(path, source, seed):
    rng, (metadata, members) = np.random.default_rng(seed), members_of(source)
    name = rng.choice(sorted(members))
    array = np.load(io.BytesIO(members.pop(name)))
    # A low-rank model's file repeats these two from its models, for other programs to read.
    assume(array.size and not re.search("lowrank.*fit/(widening|validation)", source.stem + name))
    axis = rng.integers(array.ndim)
    changes = [array[None], array + np.inf, array.astype(np.float32)]
    if not re.search("/factor/0|/history/|/disturbance", name):  # these have no fixed length
        changes.append(np.concatenate([array, array], axis))
    if change := rng.integers(len(changes) + 1):
        members[name] = npy_bytes(changes[change - 1])
    with pytest.raises(ValueError, match=r"rig\.tnkf is damaged"):
        tn.load(write_members(path, metadata, members))


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("filter/groups/0/root", lambda a: a * np.nan, "groups/0/root must hold finite numbers"),
        ("filter/groups/0/triangle", lambda a: a * 0, "must have a positive diagonal"),
        ("fit/inputs/std", lambda a: -a, "fit/inputs/std must hold numbers above 0"),
        ("fit/peak", lambda a: a[:1], r"fit/peak must have the shape \(2,\), not \(1,\)"),
        ("fit/peak", lambda a: a.astype(object), "fit/peak must be an array of float64"),
    ],
)
def test_the_error_names_the_entry_at_fault(path, name, change, message):
    metadata, members = members_of(SAVED / "v1-estimator-sqrt.tnkf")
    members[f"{name}.npy"] = npy_bytes(change(np.load(io.BytesIO(members[f"{name}.npy"]))))
    with pytest.raises(ValueError, match=message):
        tn.load(write_members(path, metadata, members))


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda file: None, "not a saved model: it is empty"),
        (lambda file: file.write(b"u,y\n1,2\n"), "not a saved model. Give a file written by"),
        (lambda file: pickle.dump([1], file), "it is a pickle, which is never opened"),
        (lambda file: np.savez(file, a=[1.0]), "another kind of zip file"),
    ],
)
def test_a_foreign_file_is_called_one(path, write, message):
    with path.open("wb") as file:
        write(file)
    with pytest.raises(ValueError, match=message):
        tn.load(path)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"Cannot open .*absent: No such file"):
        tn.load(tmp_path / "absent")


def test_a_newer_format_asks_for_an_upgrade_whatever_it_holds(path):
    metadata = {"format": "tnkf_graph model", "version": 3, "written_by": "9.1"}
    with pytest.raises(ValueError, match=r"newer release \('9.1'\), in version 3.*Upgrade"):
        tn.load(write_members(path, metadata, {"new.npy": b"?"}))


def test_a_file_that_was_zipped_again_or_has_more_entries_still_loads(path):
    metadata, members = members_of(SAVED / "v1-estimator-mpo.tnkf")
    metadata["fit"]["added_later"], members["notes.txt"] = 1, b"rig 4"
    write_members(path, metadata, members, zipfile.ZIP_DEFLATED)
    assert tn.load(path).input_names_ == ["pump", "valve"]


def test_declared_sizes_are_refused_before_any_array_is_read(path, memory_limit, monkeypatch):
    monkeypatch.delattr(np.lib.format, "read_array")
    memory_limit("1GB")
    metadata, members = members_of(SAVED / "v1-filter-sqrt.tnkf")
    many = {f"extra/{number}.npy": npy_header((10**7,)) for number in range(20)}
    with pytest.raises(tn.MemoryLimitError, match=r"declares would take 1.6 GB.*more memory"):
        tn.load(write_members(path, metadata, members | many))
    metadata["strides"]["filter/log_likelihood"] = [10**12]
    with pytest.raises(tn.MemoryLimitError, match="declares would take 16 TB"):
        tn.load(write_members(path, metadata, members))
    metadata["padding"] = " " * 10**6
    memory_limit("10MB")
    with pytest.raises(tn.MemoryLimitError, match=r"The description in .* would take 32"):
        tn.load(write_members(path, metadata, members, zipfile.ZIP_DEFLATED))
