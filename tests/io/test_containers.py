"""Workbooks, archives, Parquet, NetCDF, streams, several files, and the limits on all of them."""

import bz2
import gzip
import io
import lzma
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from jaxflow.errors import JaxflowError
from jaxflow.io import options, read
from jaxflow.io.output import write_members

FLOW = pd.Series([1.234, np.nan, 0, 987], pd.date_range("1999-12-30", periods=4, name="time"))
FLOW = FLOW.rename("flow")
CSV = b"time,flow\n1999-12-30,1.2340\n1999-12-31,\n2000-01-01,0\n2000-01-02,987\n"


def same(flow):
    assert_array_equal(flow, FLOW)
    assert list(flow.index) == list(FLOW.index)


def zipped(**files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def workbook(**sheets):
    buffer = io.BytesIO()
    with pd.ExcelWriter(buffer, engine="openpyxl") as writer:
        for name, content in sheets.items():
            content.to_excel(writer, sheet_name=name, startrow=2, startcol=1)
    return buffer.getvalue()


def netcdf(array, folder, **how):
    array.to_netcdf(folder / "flow.nc", **how)
    return (folder / "flow.nc").read_bytes()


PACKERS = [gzip.compress, bz2.compress, lzma.compress, lambda content: zipped(a=content)]


@pytest.mark.parametrize("pack", PACKERS)
def test_compressed(parse, pack):
    same(parse(pack(CSV)))
    with pytest.raises(JaxflowError, match="damaged or cut short"):
        parse(pack(CSV)[:-12])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "latin-1"])
def test_encodings(parse, encoding):
    flow = parse(CSV.decode().replace("flow", "Débit m³/s").encode(encoding))
    same(flow)
    assert (flow.name, flow.attrs["unit"]) == ("Débit m³/s", "m3/s")


def test_other_code_pages(parse):
    content = CSV.decode().replace("flow", "Расход").encode("cp1251")
    same(parse(content, told="--encoding"))
    assert parse(content, encoding="cp1251").name == "Расход"
    with pytest.raises(JaxflowError, match="not valid utf-8"):
        parse(content, encoding="utf-8")


def test_paths_streams_and_standard_input(tmp_path, monkeypatch):
    path = tmp_path / "misnamed.xlsx"
    path.write_bytes(CSV)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(CSV))))
    for source in (path, str(path), [path], io.StringIO(CSV.decode()), "-"):
        same(read(source))


def test_sources_that_are_no_files(tmp_path):
    for source, message in [
        (tmp_path / "absent.csv", r"absent\.csv: Cannot be read: No such file"),
        (tmp_path, "Cannot be read"),
        ("http://127.0.0.1/flow.csv", "not fetched"),
        (3, "not a int"),
        ([], "No file"),
    ]:
        with pytest.raises(JaxflowError, match=message):
            read(source)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b" \n", "empty"),
        (b"<!DOCTYPE html><p>404", "web page"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", r"\.xls"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "binary"),
        (b'{"a": 1}', "not a USGS"),
        (b'{"features": []}', "no values"),
        (b'{"features": [', "damaged"),
        (b"[" * 100_000, "damaged"),
        (b"PAR1....", "damaged"),
        (b"CDF\x01....", "damaged|no time axis"),
    ],
    ids=range(10),
)
def test_foreign_files(parse, content, message):
    with pytest.raises(JaxflowError, match=message):
        parse(content)


def test_workbooks(parse):
    same(parse(workbook(a=FLOW)))
    same(parse(workbook(notes=pd.Series(["Gauged weekly"]), a=FLOW), told="left out 'notes'"))
    two = workbook(a=FLOW * 2, b=FLOW)
    with pytest.raises(JaxflowError, match=r"several sheets: 'a', 'b'.*--sheet"):
        parse(two)
    same(parse(two, sheet="B"))
    same(parse(two, sheet=2))
    with pytest.raises(JaxflowError, match="no sheet 'c'"):
        parse(two, sheet="c")
    with pytest.raises(JaxflowError, match="--decimal"):
        parse(workbook(a=pd.Series(["1.234", "987"], FLOW.index[:2], name="flow")))


def test_an_archive_of_periods_of_one_station_is_joined(parse):
    head = "Messstellen-Nr.:;100\nDatum;Mittelwert\n"
    archive = zipped(a=head + "1999-12-30;1,234\n", b=head + "2000-01-01;0\n2000-01-02;987,0\n")
    same(parse(archive))


def test_parquet(parse):
    frame = FLOW.to_frame()
    frame.attrs = {"unit": "cfs", "station": "A1"}
    flow = parse(frame.to_parquet())
    same(flow)
    assert (flow.attrs["unit"], flow.attrs["station"]) == ("cfs", "A1")
    same(parse(frame.tz_localize("Asia/Tokyo").reset_index().to_parquet()))
    same(parse(frame.assign(site_no=1000000, time=FLOW.index.date).to_parquet(index=False)))


@pytest.mark.parametrize("format", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_netcdf(parse, tmp_path, format):
    gauge = xr.DataArray(FLOW).expand_dims(id=[6335020], axis=1).assign_attrs(units="m3 s-1")
    dataset = xr.Dataset({"runoff_mean": gauge, "temperature": gauge + 1})
    dataset["temperature"].attrs = {"units": "K"}
    flow = parse(
        netcdf(dataset, tmp_path, format=format, encoding={"runoff_mean": {"_FillValue": -5}})
    )
    same(flow)
    assert (flow.attrs["unit"], flow.attrs["station"]) == ("m3/s", "6335020")


def test_an_ensemble_needs_a_choice_of_member(parse, tmp_path):
    members = xr.concat([xr.DataArray(FLOW * k) for k in (3, 2, 1)], "member")
    members = members.assign_coords(member=[0, 1, 2])
    write_members(members, tmp_path / "members.csv")
    for content in (
        netcdf(members, tmp_path),
        (tmp_path / "members.csv").read_bytes(),
        members.to_pandas().T.to_csv(float_format="%.4f"),
        members.to_dataframe().to_csv(float_format="%.4f"),
    ):
        with pytest.raises(JaxflowError, match=r"Several columns.*--column"):
            parse(content)
        same(parse(content, column=2))
        assert parse(content, column="all").shape == (4, 3)


def test_several_files_share_one_calendar(tmp_path):
    (tmp_path / "upper.csv").write_text("date,q_cfs\n2000-01-01,1\n2000-01-02,2\n")
    (tmp_path / "lower.csv").write_text("Station: 7\ndate,q_cfs\n2000-01-04,3\n2000-01-05,4\n")
    (tmp_path / "months.csv").write_text("date,q_cfs\n2000-01,3\n2000-02,4\n")
    frame = read([tmp_path / "upper.csv", tmp_path / "lower.csv"])
    assert (list(frame), frame.attrs["unit"], frame.index.freqstr) == (["upper", "7"], "cfs", "D")
    assert_array_equal(frame.fillna(0).T, [[1, 2, 0, 0, 0], [0, 0, 0, 3, 4]])
    with pytest.raises(JaxflowError, match=r"different steps.*--step"):
        read([tmp_path / "upper.csv", tmp_path / "months.csv"])


@pytest.mark.parametrize("pack", [bytes, *PACKERS])
def test_size_limit_holds_after_unzipping(parse, monkeypatch, pack):
    content = pack(CSV + b"\n" * 5000)
    same(parse(content))
    monkeypatch.setattr(options, "MAX_BYTES", 4000)
    with pytest.raises(JaxflowError, match="more than 4,000 bytes"):
        parse(content)


@pytest.mark.parametrize("limit", ["MAX_ROWS", "MAX_CELLS", "MAX_STEPS"])
def test_limits_on_length(parse, monkeypatch, tmp_path, limit):
    monkeypatch.setattr(options, limit, 3)
    binary = workbook(a=FLOW), FLOW.to_frame().to_parquet(), netcdf(xr.DataArray(FLOW), tmp_path)
    for content in (CSV, *binary):
        with pytest.raises(JaxflowError, match="more than 3 "):
            parse(content)


def test_two_far_dates_do_not_make_a_huge_record(parse):
    with pytest.raises(JaxflowError, match="more than 1,000,000 days"):
        parse("1000-01-01,1\n1000-01-02,1\n1000-01-03,1\n9000-01-01,1\n")


def test_reading_needs_neither_jax_nor_the_libraries_of_other_formats():
    code = (
        "import io, sys; from jaxflow.io import read; read(io.StringIO('2000-01-01,1'));"
        "print({'jax', 'netCDF4', 'openpyxl', 'dataretrieval'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
