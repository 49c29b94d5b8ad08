"""Results in pandas, xarray, NetCDF and spreadsheets."""

import csv
import io
import json
import pickle
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pandas
import pytest
import sympy as sp
import xarray
from support import ROOT, assert_same, backward_euler, example, swing

import mmcodegen
from mmcodegen import StorageError

NAMES = ["=A1", "+b", "-c", "@d", "e,f", 'g";=h', "a/b", "θ", "attributes", "member", "n" * 300]


def named_kernel():
    unknowns = [sp.Function(name)(sp.Symbol("t")) for name in NAMES]
    return mmcodegen.build(backward_euler(range(len(NAMES)), unknowns, {sp.Symbol("=p;=q"): 1}))


def test_pandas_reads_a_csv_with_no_options():
    sol = swing(10, output="r.CSV")
    frame = pandas.read_csv("r.CSV")
    assert list(frame) == ["t", "theta", "energy", "attributes"]
    assert list(frame.dtypes[:3]) == [np.float64] * 3
    assert frame.theta.to_numpy() == pytest.approx(sol["theta"], rel=1e-14)
    assert np.array_equal(np.loadtxt("r.CSV", delimiter=",", skiprows=1, usecols=1), sol["theta"])
    frame.to_csv("again.csv")
    assert mmcodegen.read("again.csv")["theta"] == pytest.approx(sol["theta"], rel=1e-14)


def test_no_cell_is_a_formula_at_any_delimiter():
    named_kernel().solve((0, 1), [0] * len(NAMES), dt=1, output="run.csv")
    for delimiter in ",;\t":
        with Path("run.csv").open(encoding="utf-8") as file:
            cells = [cell.strip() for row in csv.reader(file, delimiter=delimiter) for cell in row]
        assert not [cell for cell in cells if cell.startswith(tuple("=+-@"))]


@pytest.mark.parametrize("ending", ["zarr", "npz", "nc", "csv"])
def test_any_name_comes_back_and_goes_on_to_netcdf(ending):
    named_kernel().solve((0, 1), [0] * len(NAMES), dt=1, output=f"run.{ending}")
    sol = mmcodegen.read(f"run.{ending}")
    assert {name: sol[name][-1] for name in sol} == {name: k for k, name in enumerate(NAMES)}
    assert sol.attrs["parameters"] == {"=p;=q": 1}
    sol.to_xarray().to_netcdf("copy.nc")
    assert_same(mmcodegen.read("copy.nc"), sol)


def test_a_field_reaches_netcdf_by_every_route():
    run = {"y0": [lambda x: np.sin(np.pi * x), 0], "dt": 0.01, "grid": {"x": (0, 1, 64)}}
    sol = example("wave").solve((0, 1), **run, output="direct.nc")
    sol.to_xarray().to_netcdf("memory.nc")
    example("wave").solve((0, 1), **run, output="run.zarr").to_xarray().to_netcdf("lazy.nc")
    xarray.open_zarr("run.zarr").to_netcdf("store.nc")
    for name in ("direct", "memory", "lazy", "store"):
        assert_same(mmcodegen.read(f"{name}.nc"), sol)
        with xarray.open_dataset(f"{name}.nc") as data:
            assert data.u.dims == ("t", "x")
            assert abs(data.u - np.cos(np.pi * data.t) * np.sin(np.pi * data.x)).max() < 1e-3


@pytest.mark.parametrize("output", [None, "run.zarr"])
def test_what_xarray_makes_of_a_result_reaches_netcdf(output):
    data = swing(1, params={"g": 2}, output=output).to_xarray()
    xarray.concat([data, data], "run").isel(t=slice(2)).to_netcdf("both.nc")
    data.to_netcdf("classic.nc", engine="scipy")
    xarray.merge([data.where(data.t > 0).astype("f4")]).to_netcdf("plain.nc")
    pickle.loads(pickle.dumps(data)).copy(deep=True).to_netcdf("copied.nc")
    for name in ("both.nc", "classic.nc", "plain.nc", "copied.nc"):
        with xarray.open_dataset(name) as again:
            assert json.loads(again.attrs["parameters"]) == {"g": 2, "length": 1}
            assert json.loads(again.attrs["axes"]) == {}


@pytest.mark.parametrize("output", [None, "run.zarr"])
def test_the_attributes_of_a_dataset_are_dicts_as_released(output):
    data = swing(1, params={"g": 2}, output=output).to_xarray()
    assert type(data) is xarray.Dataset
    assert isinstance(data.attrs["parameters"], dict)
    assert data.attrs["parameters"]["g"] == 2
    assert list(data.attrs["states"]) == ["theta"]
    assert json.loads(json.dumps(data.attrs, indent=1)) == data.attrs
    np.savez("attrs.npz", **data.attrs)
    with np.load("attrs.npz", allow_pickle=True) as archive:
        assert archive["parameters"].item() == {"g": 2, "length": 1}


def test_a_file_that_the_netcdf_library_wrote_again():
    """It stores text with a fixed length."""
    sol = swing(1, output="run.nc")
    with h5py.File("run.nc", "r+") as file:
        file.attrs["time"] = np.bytes_("t")
    assert_same(mmcodegen.read("run.nc"), sol)


def test_results_of_format_1_reach_netcdf():
    zipfile.ZipFile(ROOT / "tests/fixtures/format-1.zip").extractall()
    for name in ("wave.zarr", "wave.npz", "kepler.csv"):
        mmcodegen.read(name).to_xarray().to_netcdf("copy.nc")
        assert_same(mmcodegen.read("copy.nc"), mmcodegen.read(name))


def test_an_ensemble_with_an_unknown_named_member():
    starts = {name: np.arange(3.0) for name in NAMES}
    named_kernel().ensemble((0, 1), starts, dt=1).to_xarray().to_netcdf("members.nc")
    with xarray.open_dataset("members.nc") as data:
        assert data["member"].values[-1].tolist() == [9, 10, 11]
        assert data["ok"].all()


def saved_again(edit=lambda rows: rows, digits=15, point=".", encoding="utf-8", **dialect):
    with Path("run.csv").open() as file:
        header, *rows = csv.reader(file)
    rows = [[f"{float(c):.{digits}G}".replace(".", point) for c in r[:3]] + r[3:] for r in rows]
    text = io.StringIO()
    csv.writer(text, **dialect).writerows(edit([header, *rows]))
    Path("again.csv").write_bytes(text.getvalue().encode(encoding))
    return mmcodegen.read("again.csv")


@pytest.mark.parametrize(
    "habits",
    [
        {"encoding": "utf-8-sig", "quoting": csv.QUOTE_ALL},
        {"delimiter": ";", "point": ","},
        {"point": ","},
        {"delimiter": "\t", "encoding": "utf-16"},
        {"lineterminator": "\r"},
        {"edit": lambda rows: [["My run"], [], *rows[:5], [""] * 4, *rows[5:], [""] * 4]},
        {"edit": lambda rows: [["note", *row[::-1]] for row in rows]},
        {"edit": lambda rows: [[name.title() for name in rows[0]], *rows[1:]]},
    ],
)
def test_a_csv_that_a_spreadsheet_saved_reads_the_same(habits):
    expected, sol = swing(10, output="run.csv"), saved_again(**habits)
    assert np.array_equal(sol.t, expected.t)
    assert sol["theta"] == pytest.approx(expected["theta"], rel=1e-14)
    assert sol.attrs["parameters"] == expected.attrs["parameters"]


def with_cell(row, column, text):
    def edit(rows):
        rows[row - 1][column] = text
        return rows

    return {"edit": edit}


@pytest.mark.parametrize(
    ("habits", "message"),
    [
        (with_cell(5, 1, "#N/A"), "row 5 has '#N/A' in the column 'theta'"),
        (with_cell(5, 2, ""), "row 5 has '' in the column 'energy'"),
        (with_cell(5, 0, "NaN"), "time in row 5 is nan"),
        (with_cell(5, 0, "0"), "time in row 5 is out of order"),
        (with_cell(5, 1, "1.5"), "column 'theta' has been edited"),
        (with_cell(1, 2, "E"), "no column named 'energy'"),
        (with_cell(2, 3, ""), "lacks the column 'attributes'"),
        ({"digits": 9}, "column 'theta' has been .* fewer digits"),
        ({"edit": lambda rows: rows[:-3]}, "25 rows of values, and 28 were written"),
        ({"edit": lambda rows: [rows[0], *rows[:0:-1]]}, "column 't' has been edited, sorted"),
    ],
)
def test_a_csv_that_was_changed_is_refused_by_row_or_column(habits, message):
    swing(10, output="run.csv")
    with pytest.raises(StorageError, match=message):
        saved_again(**habits)


def add_to_netcdf(edit):
    def add(name):
        edit(xarray.load_dataset(name)).to_netcdf(name)

    return add


@pytest.mark.parametrize(
    ("name", "add", "added"),
    [
        ("r.nc", add_to_netcdf(lambda data: data.assign(speed=data.theta)), "speed"),
        ("r.nc", add_to_netcdf(lambda data: data.assign_attrs(title="Mine")), ":title"),
        (
            "r.nc",
            add_to_netcdf(lambda data: data.assign(theta=data.theta.assign_attrs(units="rad"))),
            "theta:units",
        ),
        ("r.csv", lambda name: pandas.read_csv(name).assign(speed=1).to_csv(name), "speed"),
        ("r.npz", lambda name: np.savez(name, **dict(np.load(name)), speed=1), "speed"),
    ],
)
def test_resuming_loses_nothing_that_was_added_to_a_result(name, add, added):
    swing(5, output=name, resume=True)
    add(name)
    edited = Path(name).read_bytes()
    assert_same(swing(5, output=name, resume=True), swing(5))
    with pytest.raises(StorageError, match=f"has gained '{added}' since"):
        swing(9, output=name, resume=True)
    assert Path(name).read_bytes() == edited
    Path(name).rename(f"mine-{name}")
    swing(9, output=name, resume=True)
    assert_same(mmcodegen.read(name), swing(9))
