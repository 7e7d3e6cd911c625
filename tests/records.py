"""One short record, and the many ways in which people save it."""

import bz2
import codecs
import gzip
import lzma
import re

import numpy as np
from numpy.testing import assert_allclose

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
