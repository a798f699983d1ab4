"""Joined and appended values keep their meaning, and only measurements are packed with an error."""

import logging

import h5py
import netCDF4
import nibabel
import numpy as np
import pytest
import xarray
import zarr

import smln
from records import AXES, GRID, assert_alike, back, days, field, original, put, together
from support import refusal, report, run, smooth

pytestmark = pytest.mark.filterwarnings("ignore::zarr.errors.UnstableSpecificationWarning", "ignore:Consolidated")
WAYS = pytest.mark.parametrize("way", ["join", "append"])


def lossy(*args):
    return {row["name"] for row in report("pack", *args, "-o", "s.zarr")["variables"] if row["max_error"]}


def notes(*args):
    return "\n".join(report("pack", *args, "-o", "s.zarr")["notes"])


def random_terms(rng, shape, axes):
    """Small classes with gaps, in any type, with any fill value, and perhaps a valid range."""
    dtype = np.dtype(rng.choice(["u1", "i1", "i2", "u2", "i4", "i8"]))
    fill = dtype.type(rng.integers(100, 120))
    values = np.where(rng.random(shape) < 0.2, fill, rng.integers(0, 60, shape)).astype(dtype)
    attributes = {"valid_max": dtype.type(rng.integers(60, 90))} if rng.random() < 0.5 else {}
    return {"axes": axes, "values": values, "fill": fill, **attributes}


@WAYS
@pytest.mark.parametrize("seed", range(4))
def test_classes_in_any_terms_stay_exact(way, seed):
    rng, paths = np.random.default_rng(seed), ["0.nc", "1.nc", "2.nc"]
    for at, path in enumerate(paths):
        with days(path, 4 * at) as file:
            put(file, "few", **random_terms(rng, (4,), ("time",)))
            put(file, "many", **random_terms(rng, GRID, AXES))
            put(file, "v", AXES, field(at))
    together(way, *paths)
    for name in "few", "many":
        assert_alike(back(name), original(name, *paths))
        assert zarr.open("s.zarr")[name].dtype.kind in "iu"
    run("error", *paths, "s.zarr")


@WAYS
def test_large_integers_never_pass_through_floats(way):
    for path, first, values in ("a.nc", 0, np.int32([1, 2, 3, 4])), ("b.nc", 4, 2**62 + np.arange(4)):
        with days(path, first) as file:
            put(file, "id", ("time",), values)
    together(way, "a.nc", "b.nc")
    assert back("id").tolist() == [1, 2, 3, 4, *(2**62 + at for at in range(4))]
    with days("c.nc", 8) as file:
        put(file, "id", ("time",), np.float64([0.5, 1, 2, 3]))
    assert "do not fit" in refusal("pack", "c.nc", "-o", "s.zarr", "--append")


@WAYS
def test_each_file_may_have_its_own_valid_range(way):
    for at in range(3):
        values = field(at) + 3 * at
        with days(f"{at}.nc", 4 * at) as file:
            put(file, "v", AXES, values, valid_range=[values.min(), values.max()])
    together(way, "0.nc", "1.nc", "2.nc")
    assert_alike(back("v"), original("v", "0.nc", "1.nc", "2.nc"), 0.05)


def test_a_valid_range_that_hides_values_is_not_widened():
    for path, first, most in ("a.nc", 0, 2.5), ("b.nc", 4, 9):
        with days(path, first) as file:
            put(file, "v", AXES, np.where(field() > 2.5, 7, field()), valid_max=np.float32(most))
    run("pack", "a.nc", "-o", "s.zarr", "--max-error", 0.05)
    assert "--unpack" in refusal("pack", "b.nc", "-o", "s.zarr", "--append")
    together("append", "a.nc", "b.nc", target=("--max-error", 0.05, "--unpack"))
    assert_alike(back("v"), original("v", "a.nc", "b.nc"), 0.05)


@WAYS
def test_a_value_never_becomes_the_other_files_fill_value(way):
    for path, first, fill in ("a.nc", 0, 3), ("b.nc", 4, 9):
        with days(path, first) as file:
            put(file, "kind", ("time",), np.int16([1, 3, 9, 2]), fill)
    run("pack", "a.nc", "-o", "s.zarr", "--tol", 0.1)
    inputs = ["a.nc", "b.nc"] if way == "join" else ["b.nc", "--append"]
    assert "has 3 as a value" in refusal("pack", *inputs, "-o", "s.zarr", "--tol", 0.1)


@WAYS
def test_converted_times_keep_their_gaps_their_scale_and_their_bounds(way):
    for path, units in ("a.nc", "days since 20000101"), ("b.nc", "hours since 2000-01-04 20:00 -400"):
        per_day = 1 if path == "a.nc" else 24
        with netCDF4.Dataset(path, "w") as file:
            put(file, "time", ("time",), per_day * np.arange(4), units=units, bounds="/ends/of_day")
            put(file.createGroup("ends"), "of_day", ("time", "two"), per_day * (np.arange(4)[:, None] + [0, 1]))
            put(file, "seen", ("time",), np.int32([0, -9, per_day, -9]), -9, units=units)
            put(file, "halves", ("time",), np.int16([0, 1, 2, 3]) * np.int16(per_day), units=units, scale_factor=0.5)
    together(way, "a.nc", "b.nc")
    assert back("time").tolist() == list(range(8)) and back("ends/of_day")[4].tolist() == [4, 5]
    assert back("seen").tolist() == [0, None, 1, None, 4, None, 5, None]
    assert back("halves").tolist() == [0, 0.5, 1, 1.5, 4, 4.5, 5, 5.5]


@pytest.mark.parametrize(
    "units, of_time, start",
    [
        ("days since 1-2-1", {"month_lengths": np.int32([5] + 11 * [33])}, 5),
        ("days since 1-2-1", {"calendar": "360_day"}, 30),
        ("days since 1-2-1", {"calendar": "lunar"}, None),
        ("days since 1-2-30", {}, None),
        ("days since the start", {}, None),
    ],
)
def test_times_are_converted_in_their_own_calendar_or_refused(units, of_time, start):
    for path, own in ("a.nc", "days since 1-1-1"), ("b.nc", units):
        with days(path, units=own, **of_time):
            pass
    if start is None:
        assert units in refusal("pack", "a.nc", "b.nc", "-o", "s.zarr", "--tol", 0.1)
    else:
        together("join", "a.nc", "b.nc")
        assert back("time")[4] == start


def model_output(path, day, kind):
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("record", None)
        put(file, "v", ("record", "y", "x"), field(day)[:1])
        if kind == "text":
            put(file, "Times", ("record", "letters"), [np.frombuffer(b"2020-01-0%d_00:00:00" % day, "S1")])
        else:
            put(file, "record", ("record",), [0.0], units="seconds since 1900-01-01")
            put(file, "time_centered", ("record",), [12.0], units=f"hours since 2020-01-0{day}")


@WAYS
@pytest.mark.parametrize("kind", ["text", "auxiliary"])
def test_time_is_found_where_models_keep_it(way, kind):
    for day in 1, 2:
        model_output(f"{day}.nc", day, kind)
    together(way, "1.nc", "2.nc")
    assert len(back("v")) == 2 and "does not follow on" in refusal("pack", "2.nc", "-o", "s.zarr", "--append")
    assert report("error", "2.nc", "s.zarr")["max_error"] <= 0.05


def hourly(steps=5):
    times = np.datetime64("2001-01-01", "ns") + np.array([0, 360, 420, 450, 1440], "m8[m]")[:steps]
    return xarray.Dataset({"v": (AXES, field(shape=(steps, 30, 36)))}, {"time": times, "y": np.arange(30)})


@pytest.mark.parametrize("store", ["s.zarr", "s.zarr.zip"])
@pytest.mark.parametrize("is_scalar", [False, True])
def test_steps_from_xarray_are_appended_one_at_a_time(store, is_scalar):
    whole = hourly()
    for at in range(5):
        step = whole.isel(time=at if is_scalar else [at])
        step.to_netcdf(f"{at}.nc")
        smln.pack(step if at % 2 else f"{at}.nc", store, max_error=0.05, append=True, allow_gap=True)
    run("reconstruct", store, "-o", "back.nc")
    run("pack", *(f"{at}.nc" for at in range(5)), "-o", "joined.zarr", "--max-error", 0.05)
    for found in xarray.load_dataset("back.nc"), xarray.open_zarr("joined.zarr"):
        assert np.array_equal(found.time, whole.time) and 0.01 < abs(found.v - whole.v).max() <= 0.05
    assert report("error", "3.nc", store)["max_error"] <= 0.05


def test_a_store_of_one_scalar_step_is_not_lengthened_in_space():
    smln.pack(hourly().isel(time=0), "s.zarr", tol=0.01)
    with pytest.raises(ValueError, match="no time axis"):
        smln.pack(hourly().isel(time=1), "s.zarr", append=True)


def test_an_append_takes_the_stores_targets_and_keeps_what_is_exact():
    for at in range(3):
        with days(f"{at}.nc", 4 * at) as file:
            for name in "packed", "exact", "named":
                put(file, name, AXES, field(at))
    run("pack", "0.nc", "-o", "s.zarr", "--max-error", "packed=0.05")
    assert lossy("1.nc", "--append") == {"packed"}
    assert lossy("2.nc", "--append", "--max-error", "0.05,named=0.1") == {"packed", "named"}
    assert 0.04 < abs(back("packed")[4:8] - field(1)).max() <= 0.05
    assert "no store" in refusal("pack", "0.nc", "-o", "new.zarr", "--append")
    smln.pack(field(), "array.zarr", max_error=0.05)
    assert 0.04 < smln.pack(field(1), "array.zarr", append=True).max_error <= 0.05


def test_an_append_names_a_field_without_time_that_differs():
    for at, depth in enumerate([100, 100, 150]):
        with days(f"{at}.nc", 4 * at) as file:
            put(file, "depth", ("row", "column"), depth + field(shape=(50, 60)))
            put(file, "lat", ("y", "x"), np.where(field()[0] > 2, netCDF4.default_fillvals["f4"], 50).astype("f4"))
            put(file, "v", AXES, field(), coordinates="lat")
    assert lossy("0.nc", "--max-error", 0.05) == {"depth", "v"} and not notes("1.nc", "--append")
    assert "depth has no time axis" in notes("2.nc", "--append")


def test_coordinates_meshes_and_indices_are_exact():
    with netCDF4.Dataset("a.nc", "w") as file:
        nodes = smooth((70_000,))
        put(
            file,
            "mesh",
            (),
            np.int32(0),
            cf_role="mesh_topology",
            node_coordinates="/geo/east",
            edge_node_connectivity="e",
        )
        put(file, "v", ("node",), nodes, mesh="mesh")
        put(file.createGroup("geo"), "east", ("node",), nodes)
        put(file, "e", ("edge", "two"), smooth((3000, 2)))
        put(file, "north", AXES, field(), units="degrees_north")
        put(file, "XLONG_U", AXES, field())
        put(file, "classes", AXES, (9 * field()).astype("i2"), scale_factor=1.0)
    assert lossy("a.nc", "--tol", 0.05) == lossy("a.nc", "--tol", "*=0.05") == {"v"}
    assert lossy("a.nc", "--tol", 0.05, "--var", "classes,north") == {"classes"}
    run("pack", "a.nc", "-o", "s.zarr", "--tol", 0.05, "--var", "v")
    assert set(zarr.open("s.zarr")) == {"mesh", "v", "geo", "e"}


def test_integers_are_packed_only_if_they_are_plainly_the_main_array():
    with h5py.File("image.h5", "w") as image, h5py.File("table.h5", "w") as table:
        image["frames"], image["exposure"] = (999 * field()).astype("u2"), np.ones(4)
        table["corners"], table["points"] = (999 * smooth((9000, 3))).astype("i4"), smooth((300, 2))
    assert lossy("image.h5", "--tol", 0.01) == {"frames"} and not lossy("table.h5", "--tol", 0.01)
    assert "corners are kept exactly" in notes("table.h5", "--tol", 0.01)


def test_variables_are_chosen_by_group_or_pattern_and_left_out():
    for at in range(2):
        with days(f"{at}.nc", 4 * at) as file:
            for group in map(file.createGroup, ["air", "sea"]):
                put(group, "u", AXES, field())
                put(group, "n", AXES, (99 * field()).astype("i4"))
    assert lossy("0.nc", "--tol", "sea=0.05") == {"sea/u"} and lossy("0.nc", "--tol", "*/n=0.05") == {"air/n", "sea/n"}
    assert lossy("0.nc", "--tol", "*/u=0.05", "--max-error", "air/u=0") == {"sea/u"}
    assert "'*/u'" in refusal("pack", "0.nc", "-o", "s.zarr", "--tol", "u=0.05")
    smln.pack("0.nc", "s.zarr", tol=0.05, exclude=["air", "*/n"])
    assert [row["name"] for row in report("pack", "1.nc", "-o", "s.zarr", "--append")["variables"]] == ["sea/u", "time"]
    assert "air/u" in report("error", "1.nc", "s.zarr")["notes"][0]


def test_markers_of_every_convention_come_back():
    codes = np.where(
        smooth((60, 70), 0) > 2.8, 254, np.where(smooth((60, 70), 0) < 1.2, 255, 80 * smooth((60, 70), 0.1))
    )
    floats = np.where(codes > 253, -9999.9, codes).astype("f4")
    with h5py.File("a.h5", "w") as file:
        file["sweep/data"] = codes.astype("u1")
        file.create_group("sweep/what").attrs.update(nodata=255.0, undetect=254.0)
        file.create_dataset("property", data=floats, fillvalue=-9999.9)
        file.create_dataset("attribute", data=floats).attrs["CodeMissingValue"] = "-9999.9"
    assert len(lossy("a.h5", "--max-error", "9,sweep/data=9")) == 3
    run("pack", "s.zarr", "-o", "again.zarr", "--max-error", "20,sweep/data=20")
    for store in map(zarr.open, ["s.zarr", "again.zarr"]):
        assert np.array_equal(store["sweep/data"][:][codes > 253], codes[codes > 253])
        assert all(np.array_equal(store[name][:] == floats.min(), codes > 253) for name in ("property", "attribute"))


def test_unwritten_entries_stay_missing():
    with days("a.nc") as file:
        put(file, "axes", AXES, field())
        file.createVariable("floats", "f4", AXES)[:, 5:] = field()[:, 5:]
        unsigned = file.createVariable("unsigned", "i2", AXES)
        unsigned[:, 5:] = 999 * field()[:, 5:]
        unsigned.setncatts({"_Unsigned": "true", "scale_factor": 0.001})
    run("pack", "a.nc", "-o", "first.zarr", "--max-error", 0.01)
    assert "two errors add" in notes("first.zarr", "--max-error", 0.05)
    for name in "floats", "unsigned":
        assert back(name).mask[:, :5].all() and abs(back(name)[:, 5:].filled(9) - field()[:, 5:]).max() < 0.07


@pytest.mark.parametrize("path", ["a.npy", "a.nc"])
def test_pack_notes_a_result_that_is_unlikely_to_be_meant(path):
    def of(values, *target):
        np.save("a.npy", values)
        xarray.DataArray(values, name="v").to_netcdf("a.nc")
        return notes(path, *target, "--chunks", 2)

    gaps = np.where(np.arange(4)[:, None, None] == 3, np.float32(1e20), field())
    assert "--fill-value 1e20" in of(gaps, "--tol", 1e-3) and not of(gaps, "--tol", 1e-3, "--fill-value", 1e20)
    assert "the mean alone" in of(1e5 + field(), "--tol", 1e-3) and "the mean" in of(field(), "--max-error", 5)
    assert not of(field(), "--tol", 0.05) and not of(gaps, "--max-error", 0)
    run("pack", path, "-o", "first.zarr", "--tol", 0.05)
    assert "two errors add" in notes("first.zarr", "--tol", 0.05) and not notes("first.zarr", "--max-error", 0)


def test_xarray_objects_keep_what_their_file_has(caplog):
    with days("a.nc") as file:
        put(file, "crs", (), np.int32(0), grid_mapping_name="mercator")
        put(file, "area", ("row", "column"), field(shape=(50, 60)))
        scaling = {"scale_factor": np.float32(-0.1), "add_offset": np.float32(250), "valid_range": np.int16([0, 254])}
        stored = (99 * field(shape=(4, 50, 60))).astype("i2")
        put(file, "v", ("time", "row", "column"), stored, -1, grid_mapping="crs", cell_measures="area: area", **scaling)
        put(file, "classes", AXES, np.int16(3 * field()), 7)
    given = xarray.load_dataset("a.nc", decode_coords="all")
    smln.pack(xarray.DataTree.from_dict({"deep/sea": given}), "s.zarr", max_error=0.5)
    assert_alike(back("deep/sea/v"), original("v", "a.nc"), 0.5)
    found = xarray.open_zarr("s.zarr", group="deep/sea", decode_coords="all")
    xarray.testing.assert_identical(found[["classes", "area", "crs"]], given[["classes", "area", "crs"]])
    with caplog.at_level(logging.WARNING, "smln"):
        smln.pack(found, "again.zarr", max_error=0.5)
    assert "two errors add" in caplog.text


def test_a_data_array_keeps_its_coordinates_as_it_grows(caplog):
    whole = hourly().v.assign_attrs(units="K", long_name="warmth")
    for steps in [0], [1, 2], [3]:
        smln.pack(whole.isel(time=steps), "s.zarr", max_error=0, append=True)
    run("reconstruct", "s.zarr", "-o", "back.nc")
    xarray.testing.assert_identical(xarray.load_dataset("back.nc").v, whole[:4])
    with caplog.at_level(logging.WARNING, "smln"):
        smln.pack(whole.values[4:], "s.zarr", append=True)
    run("reconstruct", "s.zarr", "-o", "back.nc")
    assert "coordinates" in caplog.text and list(xarray.load_dataset("back.nc").coords) == ["y"]
    assert np.array_equal(zarr.open("s.zarr")[...], whole)


def test_hdf5_keeps_its_text_and_names_its_links():
    with h5py.File("a.h5", "w") as file:
        file["__image"], file["size"] = field(), 2.5
        file["plot/image"], file["soft"] = file["__image"], h5py.SoftLink("/size")
        file["size"].make_scale()
        file["__image"].dims[1].attach_scale(file["size"])
        file["size"].attrs["units"] = np.bytes_("µm".encode("latin-1"))
        file.attrs.update(empty=h5py.Empty("S1"), list=np.array([b"a", b"bc"]), REFERENCE_LIST=3)
        file.attrs.create("long", "été".encode("latin-1"), dtype=h5py.string_dtype("ascii"))
    told = notes("a.h5", "--tol", 0.01)
    assert "plot/image is a link to /__image" in told and "soft is a link to /size" in told
    assert "REFERENCE_LIST" in run("reconstruct", "s.zarr", "-o", "back.nc").stderr.decode()
    for found in xarray.open_zarr("s.zarr"), xarray.load_dataset("back.nc"):
        assert found["size"].units == "µm" and found["__image"].shape == GRID
        assert (found.attrs["empty"], found.attrs["list"], found.attrs["long"]) == ("", ["a", "bc"], "été")


def test_the_levels_of_a_pyramid_get_axes_of_their_own():
    image = (999 * field(shape=(3, 64, 64))).astype("u2")
    levels = {"axes": [{"name": name} for name in "cyx"], "datasets": [{"path": "0"}, {"path": "1"}]}
    group = zarr.open_group("a.zarr", mode="w", zarr_format=2, attributes={"multiscales": [levels]})
    group["0"], group["1"] = image, image[:, ::2, ::2]
    assert lossy("a.zarr", "--tol", 0.01) == {"0"} and np.array_equal(back("1"), image[:, ::2, ::2])
    assert xarray.open_zarr("s.zarr")["1"].dims == ("c", "y_1", "x_1")


@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
@pytest.mark.parametrize("has_matrix", [False, True])
def test_nifti_keeps_its_geometry(kind, has_matrix):
    affine = np.array([[0, -1.2, 1.6, 9], [-0.5, 0, 0, -7], [0, 1.6, 1.2, 3], [0, 0, 0, 1]])
    image = kind(field(), None)
    image.set_qform(affine, 1)
    image.set_sform(2 * affine - np.diag([0, 0, 0, 1]), int(has_matrix))
    nibabel.save(image, "a.nii")
    source = report("pack", "a.nii", "-o", "s.zarr", "--tol", 0.01)["source"]
    np.testing.assert_allclose(source["affine"], nibabel.load("a.nii").affine[:3], atol=1e-5)
    assert source["spacings"] == pytest.approx([0.5, 2, 2])
