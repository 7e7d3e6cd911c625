"""Sea states from lists, matrices and hindcasts. All the tables here are synthetic."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

import diffwave as dw
from diffwave.io.occurrence import read_occurrence
from diffwave.io.scatter import read_scatter

# Every table below holds these, as (Hs, period, share).
STATES = [(0.5, 6, 0.4), (0.5, 8, 0.25), (1.5, 6, 0.2), (1.5, 8, 0.1), (1.5, 10, 0.05)]
ROWS = "0.5,40,25,0\n1.5,20,10,5\n"
TURNED = "6,40,20\n8,25,10\n10,,5\n"


def listed(heading, form="{h},{t},{w}"):
    fields = ({"h": h, "t": t, "w": w, "n": round(100 * w), "cm": 100 * h} for h, t, w in STATES)
    return heading + "\n" + "".join(form.format(i=i, **f) + "\n" for i, f in enumerate(fields))


def states(scatter):
    weight = np.ones(len(scatter.hs)) if scatter.weight is None else scatter.weight
    rows = np.column_stack([scatter.hs, scatter.period, weight / weight.sum()])[weight > 0]
    return rows[np.lexsort(rows.T[1::-1])]


MATRICES = {
    "plain": "Hs \\ Tp,6,8,10\n" + ROWS,
    "one name": "Peak period across\nHs (m),6,8,10\n" + ROWS,
    "turned": "Peak period \\ Hm0,0.5,1.5\n" + TURNED,
    "periods head the column": "T_p [s],0.5,1.5\n" + TURNED,
    "arrows": "Tp → / Hs ↓,6,8,10\n" + ROWS,
    "said in a title": "# columns: Hs (m), rows: Tp (s)\n,0.5,1.5\n" + TURNED,
    "centimetres": "Hs [cm] \\ Tp [s],6,8,10\n50,40,25,0\n150,20,10,5\n",
    "centimetres across": "Tp(s)/Hs(cm),50,150\n" + TURNED,
    "units at the end": '"Hs/Tp (cm, s)",6,8,10\n50,40,25,0\n150,20,10,5\n',
    "feet in a title": "Heights in feet\nHs/Tp,6,8,10\n1.64042,40,25,0\n4.92126,20,10,5\n",
    "units in the classes": "Tp,0.5 m,1.5 m\n6 s,40,20\n8 s,25,10\n10 s,0,5\n",
    "names in the classes": "Hs,Tp=6,Tp=8,Tp=10\n" + ROWS,
    "name above": ",Tp [s],,\nHs [m],6,8,10\n" + ROWS,
    "name above, turned": ",Hs [m],\nTp [s],0.5,1.5\n" + TURNED,
    "merged names": "Hs [m],Tp [s],,\n,6,8,10\n" + ROWS,
    "name beside": ",,Tp [s],,\n,,6,8,10\nHs [m],0.5,40,25,0\n,1.5,20,10,5\n",
    "title and settings": "Site,North\nDepth,50\n\nHs\\Tp,6,8,10\n" + ROWS + "\nSource: none\n",
    "empty last column": "Hs \\ Tp,6,8,10,\n0.5,40,25,,\n1.5,20,10,5,\n",
    "totals": "Hs/Tp,6,8,10,Total\n0.5,40,25,0,65\n1.5,20,10,5,35\nSum,60,35,5,100\n",
    "totals first": "Hs/Tp,All,6,8,10\nAll,100,60,35,5\n0.5,65,40,25,0\n1.5,35,20,10,5\n",
    "bare totals": "Hs/Tp,6,8,10,\n0.5,40,25,0,65\n1.5,20,10,5,35\n,60,35,5,100\n",
    "ranges": "Hs/Tp,5-7,7 – 9,9 to 11\n0-1,40,25,-\n1.0-2.0,20,10,5\n",
    "open ranges": "Hs/Tp,<7,7-9,>9\n<1,40,25,0\n1-2,20,10,5\n",
    "inequalities": "Hs/Tp,5<Tp<=7,7<Tp<=9,9+\n0≤Hs<1,40,25,0\n1≤Hs<2,20,10,5\n",
    "edges": ",,Tp,,\n,,5,7,9\nHs,,7,9,11\n0,1,40,25,0\n1,2,20,10,5\n",
    "per cent": "Hs/Tp,6,8,10\n0.5,40%,25%,\n1.5,20%,10%,5%\n",
    "marks": "Hs/Tp,6,8,10\n0.5,40,25,-999\n1.5,20,10,5\n2.5,NaN,MM,n/a\n",
    "descending": "Hs/Tp,10,8,6\n1.5,5,10,20\n0.5,0,25,40\n",
    "decimal commas": "Hs/Tp;5,0-7,0;8,0;10,0\n0,5;0,4;0,25;\n1,5;0,2;0,1;0,05\n",
    "spaces": "Hs [m] \\ Tp [s]  6  8  10  Total\n0 - 1  40 25 0 65\n1 - 2  20 10 5 35\n",
    "commented": "# Hs\\Tp 6 8 10\n" + ROWS.replace(",", " "),
    "markdown": "| Hs \\ Tp | 6 | 8 | 10 |\n|---|---|---|---|\n|0.5|40|25|0|\n|1.5|20|10|5|\n",
    "index": ",Hs/Tp,6,8,10\n0,0.5,40,25,0\n1,1.5,20,10,5\n",
}
WEIGHTS = "weights Prob Probability[-] occurrence(%) hours/year Count freq N % pct Wt. share p"
LISTS = {name: listed(f"Hs,Tp,{name}") for name in WEIGHTS.split()} | {
    "long names": listed("Significant wave height (m),Peak period Tp (s),Frequency of occurrence"),
    "bare units": listed("Hm0 m,Tp s,Annual hours"),
    "underscores": listed("H_s,T_p,n_obs"),
    "centimetres": listed("Tp_s,Hm0_cm,% of time", "{t},{cm},{n}"),
    "MHKiT": listed(",Te,Hm0,weights,Tp,J", "{i},5,{h},{w},{t},2900"),
    "other columns": listed("Sea state,Hs,Hmax,Tp,Dir,Prob,Cum prob", "{i},{h},3,{t},270,{w},1"),
    "counts and shares": listed("Hs,Tp,count,probability", "{h},{t},{n},{w}"),
    "total": listed("Hs,Tp,hours") + "Total,,1\n",
    "marks": listed("Hs,Tp,weight") + "99.00,99.00,1\n-999,7,1\n1,9999,1\nMM,MM,1\n",
    "ranges": "Hs,Tp,N\n0-1,5-7,40\n0-1,7-9,25\n1-2,5-7,20\n1-2,7-9,10\n1-2,>9,5\n",
    "edges": "Hs_min,Hs_max,Tp_min,Tp_max,hours\n"
    + "".join(f"{h - 0.5},{h + 0.5},{t - 1},{t + 1},{w}\n" for h, t, w in STATES),
}


@pytest.mark.parametrize(
    "text", [*MATRICES.values(), *LISTS.values()], ids=[*MATRICES, *(f"list, {n}" for n in LISTS)]
)
def test_every_layout_gives_the_same_seas(write, text):
    scatter = read_scatter(write(text))
    assert scatter.period_kind == "tp"
    np.testing.assert_allclose(states(scatter), STATES, rtol=1e-5)


def test_what_pandas_excel_matlab_and_xarray_write(write):
    frame = pd.DataFrame(STATES, columns=["Hs", "Tp", "share"])
    cut = pd.cut(frame["Hs"], [0, 1, 2]), pd.cut(frame["Tp"], [5, 7, 9, 11])
    table = pd.crosstab(*cut, frame["share"], aggfunc="sum", margins=True).fillna(0)
    table.to_excel(book := io.BytesIO())
    grid = frame.set_index(["Hs", "Tp"]).to_xarray()
    savemat(matlab := io.BytesIO(), {"m": [[np.nan, 6, 8, 10], [0.5, 40, 25, 0], [1.5, 20, 10, 5]]})
    forms = table.to_csv(), table.T.to_csv(), table.to_string(), book.getvalue(), matlab.getvalue()
    for form in (*forms, bytes(grid.to_netcdf(engine="scipy"))):
        np.testing.assert_allclose(states(read_scatter(write(form), period_kind="tp")), STATES)


@pytest.mark.parametrize(
    ("text", "cause", "remedy"),
    [
        (listed("Hs,Tp,Jan,Feb", "{h},{t},1,{w}"), "weight_column=", {"weight_column": "Feb"}),
        (listed("Hs,Tp,hours,p", "{h},{t},3,{w}"), "could each be", {"weight_column": 3}),
        (listed("Hs,Tp,w", "{cm},{t},{w}"), "impossible height.*unit=", {"unit": "cm"}),
        (listed("Hs,Tp,w") + "-1,7,0.001\n", "line 7.*missing=", {"missing": -1}),
        (listed("Hs,Tp,w") + "x,7,0.001\n1,7,0\n", "missing=", {"missing": "x"}),
        (listed("Hs [cm],Tp,N", "{cm},{t},{n}") + "999,7,1\n", "storm", {"missing": 999}),
        (listed("Hs,Hm0,Tp,w", "2,{h},{t},{w}"), "height_column=", {"height_column": "Hm0"}),
        (
            listed("a,b,w"),
            "no scatter",
            {"height_column": 0, "period_column": 1, "period_kind": "tz"},
        ),
        (listed("Hs,Mean period,w"), "period_kind=", {"period_kind": "tz"}),
        ("Hs/Tp;6;8;10\n0.5;1.600;1.000;0\n1.5;800;400;200\n", "thousands", {"decimal": ","}),
        ("Hs/Tp,6,8,10\n0.5,40,25,9999\n1.5,20,10,5\n", "weight of nines", {"missing": 9999}),
        ("Hs/Tp,6,8,10\n0.5,40,25,*\n1.5,20,10,5\n", "missing=", {"missing": "*"}),
        ("6 8 10\n" + ROWS.replace(",", " "), "period_kind=", {"period_kind": "te"}),
    ],
)
def test_a_doubt_is_asked_about_and_the_remedy_works(write, text, cause, remedy):
    with pytest.raises(dw.InputError, match=cause):
        dw.read_site(write(text))
    np.testing.assert_allclose(states(read_scatter(write(text), **remedy)), STATES)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Hs/Tp,0.5,1.5\n" + TURNED, "steeper than any sea.*swapped"),
        (",Hs,,\nHs/Tp,6,8,10\n" + ROWS, "disagree"),
        ("Hs/Tp,6,8,10\n" + ROWS + "February\nHs/Tp,6,8,10\n" + ROWS, "one table"),
        ("Hs/Tp,6,8,10\ncalm,9,,\n" + ROWS, "'calm' on line 2"),
        (listed("Hs,Tp,w") + "Calm,,0.1\n", "counts the calms"),
        ("Hs/Tp,6,8,\n" + ROWS, "column 4.*not the total"),
        ("Hs/Tp,6,8,8\n" + ROWS, "twice"),
        ("Hs/Tp 6 8 10\n0.5 40 25 0\n1.5 20 10\n", "shorter"),
        ("Hs [kg]/Tp,6,8,10\n" + ROWS, "cannot be converted"),
        (listed("Hs,Tp,exceedance probability"), "may or may not"),
        ("Hs,Tp,frequency\n1,5,0.2\n2,10,0.1\n", "may or may not"),
        ("Hs,Tp,hours\n1,5,\n2,10,\n", "a weight above zero"),
        ("Hs;Tp;hours\n1;5;1.250\n2;10;340\n", "thousands"),
        ("Hs,Tp,cluster_size\n1,5,20\n2,10,310\n", "may or may not"),
        ("Hs,Tp,hour\n1,5,20\n2,10,310\n", "may or may not"),
        ("Hs,Tp,time\n1,5,30000\n2,10,41000\n", "may or may not"),
        ("Hs,Tp\n1,7\n9.999,12\n", "a storm or a missing value"),
        ("Hs \\ Dir,10,20\n1,3,1\n2,1,1\n", "'Dir', which is no height"),
        ("Hs,Tp,P\n1,5,20\n2,10,310\n", "may or may not"),
        (
            "time,Hs,Tp\n" + "".join(f"2020-01-01 0{i // 2}:00,{i + 1},9\n" for i in range(4)),
            "places",
        ),
    ],
)
def test_what_cannot_be_read_is_refused(write, text, cause):
    with pytest.raises(dw.InputError, match=cause):
        dw.read_site(write(text))


def test_a_period_kind_that_contradicts_the_table_is_refused(write):
    with pytest.raises(dw.InputError, match="holds Tp, but"):
        dw.read_site(write(MATRICES["plain"]), period_kind="te")


@pytest.mark.parametrize(
    ("text", "hs", "te", "weight"),
    [
        (
            ",Te,Hm0,weights,Tp,J\n0,6.0,1.0,0.9,7.0,2900\n1,10.0,5.0,0.1,11.6,122000\n",
            *([1, 5], [7 * 0.903, 11.6 * 0.903], [0.9, 0.1]),
        ),
        (  # Te is 0.857 Tp for a gamma of 1.
            "Hs [m],Tp [s],Gamma,Prob\n1.0,7.0,1.0,0.9\n5.0,11.6,3.3,0.1\n",
            *([1, 5], [7 * 0.857, 11.6 * 0.903], [0.9, 0.1]),
        ),
        ("Hs [cm] \\ Tp [s],6,8\n100,10,0\n200,0,0\n", [1], [6 * 0.903], [1]),
        ("Hm0 cm;Tm02 s\n100;5\n", [1], [5 * 0.903 / 0.778], [1]),
        ("#YY,MM,DD,WVHT,DPD\n#yr,mo,dy,m,sec\n2020,1,1,MM,MM\n2020,1,2,1,7\n", [1], [6.32], [1]),
        ("Energy period \\ Hm0,1,2\n6,10,0\n8,0,0\n", [1], [6], [1]),
        (
            "time,Hs,Tp\n2020-01-01 00:00,1.0,7\n2020-01-01 01:00,99.00,99.00\n"
            "2020-01-01 02:00,1.0,7\n",
            *([1], [7 * 0.903], [1]),
        ),
        (  # NDBC's realtime summary has no peak period. Tz is 0.778 Tp.
            "#YY  MM DD hh mm WVHT  SwH  SwP  WWH  WWP SwD WWD  STEEPNESS  APD MWD\n"
            "#yr  mo dy hr mn    m    m  sec    m  sec  -  degT     -      sec degT\n"
            "2020 01 01 01 40  1.0  0.8  8.0  0.6  4.0 SSW  SE      STEEP  5.0 190\n"
            "2020 01 01 00 40  2.0  1.6  9.0  1.2  5.0 SSW  SE      STEEP  6.0 190\n",
            *([1, 2], [5 * 0.903 / 0.778, 6 * 0.903 / 0.778], [0.5, 0.5]),
        ),
        (  # Tm01 is 0.834 Tp.
            "% SWAN version:41.31\n%  Time  Hsig  Tm01  Dir\n%  [ ]  [m]  [sec]  [degr]\n"
            "20200101.000000 1.0 6.0 270\n20200101.010000 -9.0 -9.0 -999\n",
            *([1], [6 * 0.903 / 0.834], [1]),
        ),
        (
            "Year,Month,Day,Hour,Hs,Te,Sensor\n2020,1,1,0,1,6,4\n2020,1,1,3,2,8,5\n",
            *([1, 2], [6, 8], [0.5, 0.5]),
        ),
    ],
)
def test_sites(write, text, hs, te, weight):
    site = dw.read_site(write(text))
    assert site.hs == pytest.approx(hs, rel=0.01) and site.te == pytest.approx(te, rel=0.01)
    assert site.weight == pytest.approx(weight)


def test_a_site_says_what_was_used(write):
    text = listed("Hm0 [cm],Te,hours", "{cm},{t},{n}") + "9999,99,100\n"
    said = dw.read_site(write(text), states=2).describe()
    for words in ("5 sea states", "Hs from 'Hm0' in cm", "Te from 'Te'", "'hours'", "50.0% of"):
        assert words in said


def era5(time="valid_time", latitude=(50.0,), longitude=(355.0,)):
    """Four hours. Only the last point has the seas of 1 m and 2 m."""
    shape = 4, len(latitude), len(longitude)
    series = {"swh": [1, 1, 2, 2], "pp1d": [7, 7, 9, 9], "mwp": [6, 6, 8, 8], "mwd": [9, 9, 0, 0]}
    fields = {name: np.full(shape, 5.0) for name in series}
    for name, values in series.items():
        fields[name][:, -1, -1] = values
    hours = pd.date_range("2020-01-01", periods=4, freq="h")
    coords = {time: hours, "latitude": list(latitude), "longitude": list(longitude)}
    return xr.Dataset({name: (tuple(coords), each) for name, each in fields.items()}, coords)


def saved(dataset, tmp_path, **options):
    dataset.to_netcdf(path := tmp_path / "era5.nc", **{"engine": "h5netcdf"} | options)
    return path


def test_era5_in_its_layouts(tmp_path):
    def check(path, **options):
        site = dw.read_site(path, period_kind="te", **options)
        assert np.array([site.hs, site.te]) == pytest.approx(np.array([[1, 2], [6, 8]]), rel=0.01)
        assert site.weight == pytest.approx([0.5, 0.5])

    new = era5().assign_coords(number=0, expver=("valid_time", ["0001"] * 3 + ["0005"]))
    check(saved(new, tmp_path))
    assert "Tp from 'pp1d'" in dw.read_site(saved(new, tmp_path)).describe()
    check(saved(new.squeeze(), tmp_path))
    old = era5("time")
    old = xr.concat([old.where(old.swh < 2), old.where(old.swh >= 2)], "expver")
    old = old.assign_coords(expver=[1, 5]).transpose("time", ...)
    short = {"dtype": "int16", "scale_factor": 1e-3, "add_offset": 5.0, "_FillValue": -32767}
    check(saved(old, tmp_path, engine="scipy", encoding=dict.fromkeys(old.data_vars, short)))
    check(saved(era5().rename(swh="VHM0", mwp="VTM10", latitude="lat", longitude="lon"), tmp_path))

    area = era5(latitude=(50.5, 50.0), longitude=(354.5, 355.0))
    area["swh"][:, 0, 0] = np.nan
    check(path := saved(area, tmp_path), latitude=50.1, longitude=-5.1)
    for place, cause in [
        ({}, "Pass latitude= and longitude="),
        ({"latitude": 50.0, "longitude": 5.0}, "no point lies within"),
        ({"latitude": 50.5, "longitude": -5.5}, "land"),
    ]:
        with pytest.raises(dw.InputError, match=cause):
            dw.read_site(path, **place)
    with pytest.raises(dw.InputError, match="Keep one station or member"):
        dw.read_site(saved(era5().expand_dims(number=2), tmp_path))


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("Hs \\ Tp,6,8\n0.5,40,25\n1.0,20,15\n", "tp"),
        ("Te \\ Hm0,0.5,1.0\n6,40,20\n8,25,15\n", "te"),
        ("Hm0 \\ Te,6,8,\n0.5,40,25,\n1.0,20,15,\n", "te"),
        ("anything,6,8\n0,0,0\n0.5,40,25\n1.0,20,15\n", "te"),
        ("Hs,Tz,hours\n0.5,6,40\n1,8,15\n0.5,8,25\n1,6,20\n", "tz"),
    ],
)
def test_occurrence_tables(write, text, kind):
    read = read_occurrence(write(text))
    assert [part.tolist() for part in read] == [[0.5, 1], [6, 8], [[40, 25], [20, 15]]]
    assert read.period_kind == kind


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(0, 2**32 - 1))
def test_a_random_table_in_a_random_layout_is_read_back(tmp_path_factory, seed):
    rng = np.random.default_rng(seed)
    hs, te = 0.25 + 0.5 * np.arange(rng.integers(1, 7)), 5.5 + np.arange(rng.integers(2, 7))
    table = rng.integers(0, 120, (len(hs), len(te))) + np.eye(len(hs), len(te), dtype=int)
    turned, ranges, totals, in_cm, commas = rng.random(5) < 0.5

    def labels(middles, half):
        return [f"{x - half:g}-{x + half:g}" if ranges else f"{x:g}" for x in middles]

    scale, names = (100, ["Hm0 (cm)", "Te"]) if in_cm else (1, ["Hs", "Energy period [s]"])
    frame = pd.DataFrame(table, labels(scale * hs, scale / 4), labels(te, 0.5))
    if totals:
        frame["Total"] = frame.sum(axis=1)
        frame.loc["Total"] = frame.sum()
    frame, names = (frame.T, names[::-1]) if turned else (frame, names)
    text = frame.to_csv(
        sep=rng.choice([*";\t"] if commas else [*",;\t|"]), index_label="/".join(names)
    )
    path = tmp_path_factory.getbasetemp() / "random.csv"
    path.write_text(text.replace(".", ",") if commas else text)
    for read, written in zip(read_occurrence(path), (hs, te, table), strict=True):
        np.testing.assert_allclose(read, written)


@pytest.mark.parametrize("cell", ["*****", "#REF!", "inf"])
def test_a_weight_that_was_lost_is_not_taken_for_zero_in_silence(write, cell):
    path = write(f"Hs/Tp,6,8,10\n0.5,{cell},25,0\n1.5,20,10,5\n")
    with pytest.warns(dw.ValidityWarning, match="line 2 has .* in place of a number"):
        read_scatter(path)
    with warnings.catch_warnings(action="error"):
        assert read_scatter(path, missing=cell).weight.sum() == 60
