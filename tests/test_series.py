import bz2
import codecs
import datetime
import gzip
import lzma
import pickle
import random
import re

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from diffwave.errors import InputError
from diffwave.io import source
from diffwave.io.series import Series, read_series
from diffwave.io.table import read_spectrum_table, read_table
from diffwave.io.units import parse_unit, split_label

TIME = np.arange(12) * 0.02
MM = np.round(29.156 * np.cos(8.3 * TIME), 3)
HEAVE = MM / 1000


def rows(form, end="\n"):
    """The record, each row in `form`: i counts from 0, t is in s, ms in ms, z in mm, m in m."""
    return "".join(
        form.format(i=i, n=i + 1, t=f"{t:.2f}", ms=20 * i, z=f"{z:.3f}", m=f"{z / 1000:.6f}") + end
        for i, (t, z) in enumerate(zip(TIME, MM, strict=True))
    )


def commas(text):
    return text.replace(".", ",")


CLEAN = "time [s],heave [mm]\n" + rows("{t},{z}")


@pytest.fixture
def write(tmp_path):
    def write(content, name="record.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


def assert_is_the_record(series, keep=slice(None)):
    assert_allclose(series.time, TIME[keep], rtol=0, atol=1e-9)
    assert_allclose(series.values, HEAVE[keep], rtol=0, atol=1e-12)


NAMED = {
    "clean": CLEAN,
    "mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "western": ("Essai à 20 °C\n" + CLEAN).encode("cp1252"),
    "cyrillic": ("Свободные колебания сферы\n" + CLEAN).encode("cp1251"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode(), 1),
    "xz": lzma.compress(CLEAN.encode()),
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "double spaced": CLEAN.replace("\n", "\n\n"),
    "capitals": CLEAN.upper(),
    "semicolons": "time [s];heave [mm]\n" + commas(rows("{t};{z}")),
    "declared separator": "sep=;\ntime [s];heave [mm]\n" + rows("{t};{z}"),
    "quoted commas": '"time [s]","heave [mm]"\n' + commas(rows('"{t}"|"{z}"')).replace("|", ","),
    "mixed marks": "time [s];heave [mm]\n" + commas(rows("@{ms:03};{z}0")).replace("@", "0."),
    "spaces": "time [s]  heave [mm]\n" + rows("  {t} {z:>9}"),
    "spaces and commas": "time [s] heave [mm]\n" + commas(rows("{t} {z}")),
    "spaced names": "elapsed time [s] heave [mm] wave probe 1 [m]\n" + rows("{t} {z} 0.1"),
    "tabs and spaces": "t(s) heave(mm) a b\n" + rows("{t} {z}\t1\t2"),
    "bars": "| t [s] | heave [mm] |\n|---|---|\n" + rows("| {t} | {z} |"),
    "doubled tabs above": "t [s]\t\theave [mm]\t\tWG1 [m]\n" + rows("{t}\t{z}\t0.1"),
    "doubled tabs below": "t [s]\theave [mm]\tWG1 [m]\n" + rows("{t}\t\t{z}\t\t0.1"),
    "doubled tabs both": "t [s]\t\theave [mm]\n" + rows("{t}\t\t{z}"),
    "doubled tabs, units": "t\t\theave\n[s]\t[mm]\n" + rows("{t}\t{z}"),
    "padding tabs": "t [s]\theave [mm]\n" + rows("{t}\t\t{z}").replace("\t\t-", "\t-"),
    "empty column": "t [s]\tWG1\theave [mm]\n" + rows("{t}\t\t{z}"),
    "titles": "Decay test 3, sphere\nDate,2024-03-01\nDepth,0.9\n\n" + CLEAN,
    "numbers in the titles": "Run 7\n12,2\n" + CLEAN,
    "long preamble": "".join(f"Setting {i},{i}\n" for i in range(300)) + CLEAN,
    "unit row": "time,heave\ns,mm\n" + rows("{t},{z}"),
    "bracketed unit row": "Time heave\n(ms) (mm)\n" + rows("{ms} {z}"),
    "unit row with a gap": "time,heave\n,mm\n" + rows("{t},{z}"),
    "logger": "TOA5,tank\nTIMESTAMP,RECORD,heave\nTS,RN,mm\n,,Smp\n"
    + rows('"2024-03-01 10:00:0{t}",{i},{z}'),
    "group row": ",Position [mm],\ntime,surge,heave\n" + rows("{t},0.5,{z}"),
    "common unit": "Units: mm\ntime,heave\n" + rows("{t},{z}"),
    "commented heading": "# tank 2\n# time_s heave_mm\n# calm water\n" + rows("{t},{z}"),
    "comments": CLEAN.replace("\n0.04", " # released\n% note, 1\n0.04"),
    "remarks": "t,heave [mm],note\n" + rows('{t},{z},"run 5, calm"'),
    "remarks and tabs": "t\tnote\theave [mm]\n" + rows("{t}\trun 5\t{z}"),
    "footer": CLEAN + "Mean,1.5\nEnd of data\n,\n",
    "joined files": CLEAN.replace("0.10,", "time [s],heave [mm]\n0.10,"),
    "bare separators": CLEAN.replace("0.10,", ",\n0.10,"),
    "pandas index": ",time [s],heave [mm]\n" + rows("{i},{t},{z}"),
    "R index": '"time" "heave"\n' + rows('"{n}" {t} {m}'),
    "time last": "heave (mm),Time (ms),\n" + rows("{z},{ms},"),
    "slashes": "t/ms,heave / mm\n" + rows("{ms},{z}"),
    "german": "Zeit in s;Heave in mm\n" + commas(rows("{t};{z}")),
    "typography": CLEAN.replace("-", "−").replace("0.02,", "０.０２,"),
    "units in cells": "time,heave\n" + rows("{t} s,{z} mm"),
    "fortran": "time heave\n" + rows("{t}D+00 {z}D-03"),
    "iso": "timestamp,heave [mm]\n" + rows("2024-03-01T10:00:0{t}+01:00,{z}"),
    "spaced stamps": "time heave[mm]\n" + rows("2024-03-01 10:00:0{t} {z}"),
    "spaced date and time": "date time heave[mm]\n" + rows("2024-03-01 10:00:0{t} {z}"),
    "date and time": "Date;Time;Heave [mm]\n" + commas(rows("01/02/2024;10:00:0{t};{z}")),
    "time of day": "Time [hh:mm:ss],heave [mm]\n" + rows("1:00:0{t} PM,{z}"),
    "minutes": "time,heave [mm]\n" + rows("59:0{t},{z}"),
    "unix": "time [ms],heave [mm]\n" + rows("1700000000{ms:03},{z}"),
    "stated rate": "Sample rate: 50 Hz\nFrame,heave [mm]\n" + rows("{n},{z}"),
    "stated step": "# dt = 20 ms\nheave [mm]\n" + commas(rows("{z}0")),
    "camera frequency": "FREQUENCY\t50\nFrame\theave [mm]\n" + rows("{n}\t{z}"),
    "bare units": "t / s heave mm\n" + rows("{t} {z}"),
    "camel case": "TimeMs,heave<mm>\n" + rows("{ms},{z}"),
    "commented units": "time,heave\n# s,mm\n" + rows("{t},{z}"),
    "units above": "s,mm\ntime,heave\n" + rows("{t},{z}"),
    "strange units": "time,heave,a,b,c\ns,mm,counts,degC,ppm\n" + rows("{t},{z},1,2,3"),
    "remarked unit": "# time in ms, heave in mm\ntime,heave\n" + rows("{ms},{z}"),
    "listed columns": "# Column 1: time (s)\n# Column 2: heave (mm)\n" + rows("{t} {z}"),
    "title and comment": "Tank 3, run 4\n# time [s],heave [mm]\n" + rows("{t},{z}"),
    "channel details": "Time;heave\ns;mm\n1.2.2024 10:00;1.2.2024 10:00\nCH 1;CH 2\n"
    + rows("{t};{z}"),
    "line breaks": '"time\n[s]","heave\n[mm]",note\n' + rows('{t},{z},"calm\nwater"'),
    "thousands": "t;heave [µm]\n" + re.sub(r"(;.*)\.(.*)", "\\1\u202f\\2,0", rows("{t};{z}")),
    "newest first": "t,heave [mm]\n" + "".join(reversed(rows("{t},{z}").splitlines(True))),
    "repeated row": CLEAN + CLEAN.splitlines()[-1],
    "unfinished row": "t,heave [mm],x\n" + rows("{t},{z},1") + "0.24,-1",
}
UNNAMED = {
    "commas": rows("{t},{m}"),
    "spaces": rows("{t} {m}"),
    "title": "Decay of a sphere\n" + rows("{t} {m}"),
    "settings": "Operator,Ann\nDepth,0.9\n" + rows("{t},{m}"),
    "index": rows("{i}\t{t}\t{m}"),
    "pandas": ",0,1\n" + rows("{i},{t},{m}"),
    "only units": "ms;mm\n" + rows("{ms};{z}"),
    "common unit": "# all values in mm\n" + rows("{t} {z}"),
    "foreign names": "Idő,Merülés [mm]\n" + rows("{t},{z}"),
}


@pytest.mark.parametrize("form", NAMED)
def test_a_resaved_record_gives_the_same_numbers(write, form):
    series = read_series(write(NAMED[form]), "Heave")
    assert_is_the_record(series)
    assert series.gaps == 0


@pytest.mark.parametrize("form", UNNAMED)
def test_a_lone_measurement_needs_no_name(write, form):
    assert_is_the_record(read_series(write(UNNAMED[form])))


@pytest.mark.parametrize(
    "key", ["heave", "HEAVE [mm]", "Heave (millimetres)", "heave_mm", 1, -1, "1"]
)
def test_ways_to_name_a_column(write, key):
    assert_is_the_record(read_series(write(CLEAN), key))


@pytest.mark.parametrize("row", [0, 5, 11])
@pytest.mark.parametrize("gap", ["", "NaN", "n/a", "#DIV/0!", "-", "inf", "-9999"])
def test_gaps_are_dropped_and_counted(write, gap, row):
    series = read_series(write(CLEAN.replace(f",{MM[row]:.3f}", f",{gap}")), missing=-9999)
    assert_is_the_record(series, np.arange(12) != row)
    assert series.gaps == 1


def test_a_gap_does_not_shift_counted_time(write):
    text = "heave [mm]\n" + rows("{z}").replace(f"{MM[0]}", "NaN").replace(f"{MM[4]}", "NaN")
    series = read_series(write(text), sample_rate=50)
    assert_is_the_record(series, ~np.isin(np.arange(12), (0, 4)))


def test_a_tab_before_a_lone_value_is_a_gap_and_not_padding(write):
    series = read_series(write("t\theave [mm]\tx\n" + rows("{t}\t{z}") + "0.3\t\t5\n"), "heave")
    assert_is_the_record(series)
    assert series.gaps == 1


def test_describe_says_what_was_used(write):
    path = write(CLEAN.replace(f",{MM[3]:.3f}", ","))
    assert read_series(path).describe() == (
        f"{path}: 11 samples from 0 to 0.22 s; values from 'heave' in mm, converted to m; "
        "time from 'time' in s; 1 row dropped as gaps"
    )
    assert "no unit stated" in read_series(write(UNNAMED["commas"])).describe()


AMBIGUOUS = [
    ("t,a,b\n0,1,2\n1,3,4\n", {"column": "b"}, [0, 1], [2, 4]),
    ("0,1.5\n1,2.5\n2,0.5\n", {"time_column": 0}, [0, 1, 2], [1.5, 2.5, 0.5]),
    ("frame,z\n7,1.5\n8,2.5\n10,0.5\n", {"sample_rate": 2}, [0, 0.5, 1.5], [1.5, 2.5, 0.5]),
    ("t;F\n0;1,234\n1;2,500\n", {"decimal": ","}, [0, 1], [1.234, 2.5]),
    ("t;F\n0;1,234\n1;2,500\n", {"decimal": "."}, [0, 1], [1234, 2500]),
    ("t;F\n0,5;1.234\n1,5;987,5\n", {"decimal": ","}, [0.5, 1.5], [1234, 987.5]),
    ("0,5\n2,7\n4,1\n", {"delimiter": ","}, [0, 2, 4], [5, 7, 1]),
    ("t,z [hands]\n0,1\n1,2\n", {"unit": "cm"}, [0, 1], [0.01, 0.02]),
    ("t,z\n10:00,1\n10:02,2\n", {"time_unit": "min"}, [0, 120], [1, 2]),
    ("t,z\n1700000000000,1\n1700000000500,2\n", {"time_unit": "ms"}, [0, 0.5], [1, 2]),
    ("t,z\n01/02/24 23:59:59,1\n02/02/24 00:00:01,2\n", {"day_first": True}, [0, 2], [1, 2]),
    ("t,z\n10:00:00,1\n10:00:00,2\n", {"sample_rate": 4}, [0, 0.25], [1, 2]),
    ("t [s],time [s],z\n0,5,1\n1,7,2\n", {"time_column": 1}, [5, 7], [1, 2]),
]


@pytest.mark.parametrize(("text", "option", "time", "values"), AMBIGUOUS)
def test_an_ambiguity_names_the_option_that_settles_it(write, text, option, time, values):
    with pytest.raises(InputError, match=f"{next(iter(option))}="):
        read_series(write(text))
    series = read_series(write(text), **option)
    assert_allclose(series.time, time)
    assert_allclose(series.values, values)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("time,heave\n", "no rows"),
        ("time,heave\n0,1\n", "fewer than two"),
        (CLEAN.replace("0.00,", "about 0.00,"), "'about 0.00' on line 2"),
        (CLEAN.replace("0.10,", "0.10,x"), "on line 7 is not a number"),
        (CLEAN.replace("0.10,", "0,10,"), "line 7 has a number in cell 3"),
        (CLEAN.replace("0.10,", '"0.10,'), "quotation mark"),
        (CLEAN.replace("0.10,", "0.01,"), "at line 7, and must increase"),
        (CLEAN.replace("0.10,", "0.10 ms,"), "not in the column's unit"),
        (CLEAN.replace("heave", "heeve"), "did you mean 'heeve'"),
        (commas(CLEAN), "2 headings"),
        ("t heave x\n0 1 2\n1 3\n2 5 6\n", "line 3 has 2 cells"),
        ("# fs = 50\nheave\n1.5\n\n2.5\n", "line 4 is blank"),
        ("t,heave,heave\n0,1,2\n1,3,4\n", "several columns"),
        (pickle.dumps(np.zeros(3)), "binary data"),
        (gzip.compress(CLEAN.encode())[:-9], "cut short"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "Save it as plain xlsx"),
    ],
)
def test_a_faulty_file_is_refused_with_its_cause(write, content, cause):
    with pytest.raises(InputError, match=f"record.csv: .*{cause}"):
        read_series(write(content), "heave")


@pytest.mark.parametrize(
    "option",
    [
        {"sample_rate": 0},
        {"decimal": "x"},
        {"delimiter": "ab"},
        {"encoding": "martian"},
        {"header_line": 99},
        {"column": 7},
        {"column": 0},
        {"time_unit": "mm"},
        {"missing": "x"},
        {"colour": 1},
    ],
)
def test_a_bad_option_is_named(write, option):
    with pytest.raises(InputError, match=next(iter(option))):
        read_series(write(CLEAN), **option)


def test_a_path_that_is_no_file(tmp_path):
    for path in (tmp_path, tmp_path / "absent.csv"):
        with pytest.raises(InputError, match="cannot be opened"):
            read_series(path)


def test_clocks_pass_midnight_and_changes_of_zone(write):
    assert_allclose(read_series(write("t,z\n23:59:59.5,1\n00:00:00.5,2\n")).time, [0, 1])
    text = "t,z\n2024-03-31T01:59:59+01:00,1\n2024-03-31T03:00:00+02:00,2\n"
    assert_allclose(read_series(write(text)).time, [0, 1])
    text = "Date,Time,z\n2024-03-01,10:00:00,1\n2024-03-03,10:00:01,2\n"
    assert_allclose(read_series(write(text)).time, [0, 172801])


def test_each_channel_takes_its_own_time(write):
    path = write("time,a,time,b\n0,1,5,3\n1,2,7,4\n")
    assert_array_equal(read_series(path, "a").time, [0, 1])
    assert_array_equal(read_series(path, "b").time, [5, 7])


@pytest.mark.parametrize(
    ("label", "name", "factor", "si"),
    [
        ("Roll (°)", "Roll", np.pi / 180, "rad"),
        ("z [µm]", "z", 1e-6, "m"),
        ("wave probe 1 cm", "wave probe 1", 0.01, "m"),
        ("wave_probe_1_mm", "wave_probe_1", 0.001, "m"),
        ("z (raw) [mm]", "z (raw)", 0.001, "m"),
        ("speed mm/s", "speed", 0.001, "m/s"),
        ("a [cm s-2]", "a", 0.01, "m/s²"),
        ("My [kNm]", "My", 1000, "N m"),
        ("S [m^2/(rad/s)]", "S", 1, "m² s/rad"),
    ],
)
def test_units_in_headings(label, name, factor, si):
    found, unit = split_label(label)
    assert (found, *parse_unit(unit)) == (name, pytest.approx(factor), si)


@pytest.mark.parametrize(
    "label", ["z_min", "gauge at 50 cm", "wave_in", "probe_A", "Force (filtered)", "Rot[0]", "WP_1"]
)
def test_names_that_only_seem_to_hold_a_unit(label):
    assert split_label(label) == (label, None)


def test_series_checks_what_it_is_given():
    assert Series([0, 1], [2, 3]).values.dtype == np.float64
    for time, values in (([0, 1], [1]), ([1, 0], [1, 2]), ([0, 1], [1, np.nan]), ("ab", "cd")):
        with pytest.raises(InputError, match="a series needs"):
            Series(time, values)


LVM_HEAD = "LabVIEW Measurement\t\nSeparator\tTab\nDecimal_Separator\t.\nX_Columns\t{}\n"
LVM_HEAD += "***End_of_Header***\n\n"
LVM_SEGMENT = (
    "Channels\t2\nDate\t2024/03/01\t2024/03/01\nTime\t10:00:0{0}\t10:00:0{0}\n"
    "Y_Unit_Label\tVolts\tmm\nX0\t0\t0\nDelta_X\t{1}\t0.02\n***End_of_Header***\n"
    "X_Value\tprobe\tZ\tComment\n"
)
LVM_ROWS = rows("\t1\t{z}").splitlines(True)
INSTRUMENTS = {
    "vicon": "Trajectories\n50\n,,Buoy:top,,,\nFrame,Sub Frame,X,Y,Z\n,,mm,mm,mm\n"
    + rows("{n},0,1,2,{z}"),
    "qualisys": "NO_OF_FRAMES\t12\nFREQUENCY\t50\nANALOG_FREQUENCY\t0\nMARKER_NAMES\ttop\n"
    + rows("1.0\t2.0\t{z}")
    + "0.000\t0.000\t0.000\n",
    "qualisys body": "NO_OF_FRAMES\t12\nFREQUENCY\t50\nBODY_NAMES\tbuoy\n\n"
    "Frame\tTime\tbuoy X\tY\tZ\tRoll\tRot[0]\t\n" + rows("{n}\t{t}\t1\t2\t{z}\t3\t1\t"),
    "optitrack": "Format Version,1.23,Export Frame Rate,50.0,Length Units,Millimeters\n\n"
    ",Type,Marker,Marker,Marker\n,Name,top,top,top\n,ID,1,1,1\n,,Position,Position,Position\n"
    "Frame,Time (Seconds),X,Y,Z\n" + rows("{i},{t},1,2,{z}"),
    "trc": "PathFileType\t4\t(X/Y/Z)\ta.trc\nDataRate\tCameraRate\tUnits\n50\t50\tmm\n"
    "Frame#\tTime\ttop\t\t\n\t\tX1\tY1\tZ1\n\n" + rows("{n}\t{t}\t1\t2\t{z}"),
    "labview": LVM_HEAD.format("One") + LVM_SEGMENT.format(0, 0.02) + rows("{t}\t1\t{z}"),
    "labview rates": LVM_HEAD.format("No") + LVM_SEGMENT.format(0, 0.5) + "".join(LVM_ROWS),
    "labview segments": LVM_HEAD.format("No")
    + "".join([LVM_SEGMENT.format(0, 0.02), *LVM_ROWS[:5], "\n"])
    + "".join([LVM_SEGMENT.format(0.1, 0.02), *LVM_ROWS[5:]]),
}


@pytest.mark.parametrize("system", INSTRUMENTS)
def test_instrument_exports(write, system):
    assert_is_the_record(read_series(write(INSTRUMENTS[system]), "z"))


def test_markers_and_sections_are_told_apart(write):
    path = write(
        "Devices\n100\n,,Plate\nFrame,Sub Frame,Fz\n,,kN\n1,0,5\n1,1,6\n2,0,7\n\n"
        "Trajectories\n50\n,,Buoy:top,,,Buoy:keel,,\nFrame,Sub Frame,X,Y,Z,X,Y,Z\n"
        ",,mm,mm,mm,mm,mm,mm\n" + rows("{n},0,1,2,3,4,5,{z}")
    )
    with pytest.raises(InputError, match="sheet="):
        read_series(path, "keel z")
    with pytest.raises(InputError, match=r"'Buoy:top Z.*'Buoy:keel Z"):
        read_series(path, "z", sheet="trajectories")
    assert_is_the_record(read_series(path, "keel z", sheet="trajectories"))
    force = read_series(path, sheet="Devices")
    assert_allclose([force.time, force.values], [[0, 0.01, 0.02], [5000, 6000, 7000]])


def save_workbook(path, times=TIME, sheets=("Run 1",)):
    book = openpyxl.Workbook()
    book.active.append(["Notes; no numbers here"])
    for title in sheets:
        sheet = book.create_sheet(title)
        for row in (["Decay test"], [], [None, "Time", "Heave\n[mm]"]):
            sheet.append(row)
        for time, heave in zip(times, MM, strict=True):
            sheet.append([None, time, heave])
    book.save(path)
    return path


def test_workbooks(tmp_path):
    path = tmp_path / "record.xlsx"
    spans = [datetime.timedelta(seconds=time) for time in TIME]
    stamps = [datetime.datetime(2024, 3, 1) + span for span in spans]
    for times in (TIME, spans, stamps, [stamp.time() for stamp in stamps]):
        assert_is_the_record(read_series(save_workbook(path, times)))
    save_workbook(path, sheets=("Run 1", "Run 2"))
    with pytest.raises(InputError, match=r"Run 2.*sheet="):
        read_series(path)
    assert_is_the_record(read_series(path, 1, sheet="run 2"))


MATRIX = np.column_stack([TIME, HEAVE])


@pytest.mark.parametrize(
    ("variables", "how"),
    [
        ({"etaData": MATRIX}, {}),
        ({"etaData": MATRIX.T}, {"do_compression": True}),
        ({"etaData": MATRIX}, {"format": "4"}),
        ({"heave_mm": MM, "t": TIME, "note": "calm", "gains": [1.0, 2.0]}, {}),
        ({"run": {"time": TIME, "signals": {"values": HEAVE}}}, {}),
        ({"z": HEAVE, "Fs": 50}, {}),
    ],
)
def test_matlab(tmp_path, variables, how):
    savemat(tmp_path / "record.mat", variables, **how)
    assert_is_the_record(read_series(tmp_path / "record.mat"))


def test_matlab_7_3_and_a_choice_of_variable(tmp_path):
    path = tmp_path / "record.mat"
    with h5py.File(path, "w", userblock_size=512) as file:
        file["first"], file["second"] = 2 * MATRIX.T, MATRIX.T
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    with pytest.raises(InputError, match=r"'first'.*variable="):
        read_series(path)
    assert_is_the_record(read_series(path, variable="second"))


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_netcdf(tmp_path, engine):
    stamps = pd.Timestamp("2024-03-01") + pd.to_timedelta(np.arange(12) * 20, "ms")
    variables = {
        "heave": ("time", MM, {"units": "mm"}),
        "gauge": (("probe", "time"), [0 * HEAVE, HEAVE]),
    }
    for time in (("time", TIME * 1000, {"units": "ms"}), stamps):
        dataset = xr.Dataset(variables, {"time": time, "probe": ["near", "far"]})
        dataset.to_netcdf(tmp_path / "record.nc", engine=engine)
        assert_is_the_record(read_series(tmp_path / "record.nc", "HEAVE"))
        assert_is_the_record(read_series(tmp_path / "record.nc", "gauge far"))


def test_size_limits_hold_for_what_is_unpacked(write, tmp_path, monkeypatch):
    savemat(tmp_path / "record.mat", {"z": np.zeros(9999)}, do_compression=True)
    packed = [
        write(gzip.compress(CLEAN.encode() * 99), "record.gz"),
        tmp_path / "record.mat",
        save_workbook(tmp_path / "record.xlsx"),
    ]
    monkeypatch.setattr(source, "MAX_BYTES", 9000)
    assert all(path.stat().st_size < 9000 for path in packed)
    for path in (*packed, write(CLEAN * 99)):
        with pytest.raises(InputError, match="exceeds the limit"):
            read_series(path)
    monkeypatch.setattr(source, "MAX_CELLS", 20)
    with pytest.raises(InputError, match="20 cells"):
        read_series(write(CLEAN))


def test_a_scatter_table_keeps_its_numeric_headings(write):
    table = read_table(write("Hs [m] / Tp [s];5;7,5;10\n0,5;12;;1\n1,5;3;40;8\n"))
    assert [column.name for column in table.columns[1:]] == ["5", "7,5", "10"]
    assert_array_equal(table.column(2).values, [np.nan, 40])
    table = read_table(write(",5,7\n0.5,1,2\n1.5,3,4\n"), header_line=1)
    assert_array_equal(table.column("7").values, [2, 4])


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("0.1 2 0.5\n0.2 4 1\n", {}),
        ("phase,S [cm²/Hz],f [Hz]\n1,40000,0.2\n0.5,20000,0.1\n", {}),
        (",f,S,phase\n0,0.1,2,0.5\n1,0.2,4,1\n", {}),
        ("Period [s],S [m2/Hz],phase [deg]\n5,4,57.29578\n10,2,28.64789\n", {}),
        ("0.6283185 0.3183099 0.5\n1.256637 0.6366198 1\n", {"frequency_unit": "rad/s"}),
    ],
)
def test_spectrum_tables(write, text, options):
    options = options and options | {"density_unit": "m^2 s/rad"}
    spectrum = read_spectrum_table(write(text), **options)
    assert_allclose(spectrum, [[0.1, 0.2], [2, 4], [0.5, 1]], rtol=1e-6)


def test_a_spectrum_need_not_have_phases(write):
    assert read_spectrum_table(write("0.1,2\n0.2,4\n"))[2] is None


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("omega,S\n0.5,1\n0.6,2\n", "density_unit="),
        ("f,amplitude [m]\n0.5,1\n0.6,2\n", "density_unit="),
        ("0.1,2,170\n0.2,4,20\n", "phase_unit="),
        ("f,S,spread\n0.1,2,1\n0.2,4,1\n", "not plainly"),
        ("0.1,2\n0.2,-4\n", "line 2"),
        ("0.1,2\n0.1,4\n", "each once"),
        ("0.1,2,3,4\n0.2,4,3,4\n", "two or three"),
    ],
)
def test_a_doubtful_spectrum_is_refused(write, text, cause):
    with pytest.raises(InputError, match=cause):
        read_spectrum_table(write(text))


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(
    values=st.lists(st.floats(-1e6, 1e6), min_size=2, max_size=20),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from(["", "Essai n° 3\n\n", "# run 4, 12.5 kg\n", "Depth: 0.9 m\n"]),
    unit_row=st.booleans(),
    index=st.booleans(),
)
def test_any_mix_of_habits_reads_exactly(
    tmp_path_factory, values, marks, encoding, end, title, unit_row, index
):
    table = [["n", "t", "z"], ["-", "s", "m"]] if unit_row else [["n", "t [s]", "z [m]"]]
    table += [[str(i), repr(i / 8), repr(value)] for i, value in enumerate(values)]
    lines = [marks[0].join(row[not index :]).replace(".", marks[1]) for row in table]
    path = tmp_path_factory.getbasetemp() / "habits.txt"
    path.write_bytes((title + "\n".join(lines)).replace("\n", end).encode(encoding))
    series = read_series(path)
    assert_array_equal(series.values, values)
    assert_array_equal(series.time, np.arange(len(values)) / 8)


def damage(content, rng):
    content = bytearray(content)
    for _ in range(rng.randint(1, 4)):
        place = rng.randrange(len(content) + 1)
        junk = rng.choice([b"", rng.randbytes(1), bytes([rng.choice(b'\n\t ,;."#[(:-e09')])])
        content[place : place + rng.choice([0, 1, 1, 1, 9, len(content)])] = junk
    return bytes(content)


def test_damaged_files_give_a_series_or_a_clear_error(write, tmp_path):
    savemat(tmp_path / "a.mat", {"run": {"t": TIME, "z": HEAVE}, "note": "calm"})
    xr.Dataset({"z": ("t", HEAVE)}, {"t": TIME}).to_netcdf(tmp_path / "a.nc", engine="scipy")
    binary = [tmp_path / "a.mat", tmp_path / "a.nc", save_workbook(tmp_path / "a.xlsx")]
    texts = [*NAMED.values(), *UNNAMED.values(), *INSTRUMENTS.values()]
    originals = [text.encode() if isinstance(text, str) else text for text in texts]
    originals += [path.read_bytes() for path in binary] * 8
    rng, refused = random.Random(0), 0
    for original in originals * 5:
        path = write(damage(original, rng))
        try:
            series = read_series(path, rng.choice([None, -1]))
        except InputError as error:
            assert str(error).startswith(f"{path}: ")
            refused += 1
        else:
            assert np.isfinite(series.values).all() and np.all(np.diff(series.time) > 0)
    assert 0 < refused < 5 * len(originals)


@pytest.mark.parametrize(
    ("name", "column", "factor"),
    [
        ("kramer-sphere/drop-01D.csv", "heave [mm]", 1e-3),
        ("kramer-sphere/drop-05D.csv", "upper 95% [mm]", 1e-3),
        ("dingemans-bar/Dingemans.csv", "x4", 1),
        ("ntnu-section/1022_1.csv", "WP_1 [m]", 1),
        ("ntnu-section/1061_1.csv", "WP_6 [m]", 1),
        ("ntnu-section/2022.csv", "Mx [Nm]", 1),
        ("ntnu-section/4021_1.csv", "Heave [m]", 1),
        ("ntnu-section/4061_1.csv", "ACC_SWAY [m/s2]", 1),
    ],
)
def test_laboratory_records(data, name, column, factor):
    frame = pd.read_csv(data(name), float_precision="round_trip").dropna(subset=column)
    series = read_series(data(name), column.split(" [")[0].lower())
    assert_array_equal(series.values, frame[column] * factor)
    assert_array_equal(series.time, frame.filter(regex="(?i)^time").iloc[:, 0])


def test_labview_samples(data):
    force = read_series(data("labview/short.lvm"), "excitation (trigger)")
    assert_allclose(force.time, np.arange(10) * 3.90625e-5)
    assert (force.values[0], force.si_unit) == (0.914018, "N")
    voltage = read_series(data("labview/with_empty_fields.lvm"), "Dev0/Ai0 1")
    assert (voltage.time[-1], voltage.values[-1]) == (0.006, -0.020074)


def test_wec_sim_samples(data):
    elevation = read_series(data("wec-sim/elevationData.mat"))
    assert_allclose(elevation.time, np.arange(360_000) * 0.01)
    assert elevation.values[0] == pytest.approx(-1.79475025)
    frequency, density, phase = read_spectrum_table(data("wec-sim/spectrumData.mat"))
    assert_allclose(frequency, np.linspace(0.01, 0.51, 1001))
    assert (density[0], phase[0]) == (0, pytest.approx(4.29425576))
