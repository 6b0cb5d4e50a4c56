"""Tables as people have them: lists of points, arrays, pages, and stray or foreign files."""

import dataclasses
import io
import os
import re
import warnings
import zipfile

import numpy as np
import pytest
import table_files as files
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from table_files import FORMATS, written

import koral
from koral.output.records import from_record, to_record

read, from_arrays = koral.OpacityTable.read, koral.OpacityTable.from_arrays
SOLAR = koral.Units(composition=koral.Composition())
RHO, KELVIN = np.logspace(-12, -6, 4), np.logspace(4, 7, 4)
POINTS = [(rho, kelvin) for rho in RHO for kelvin in KELVIN]
BETWEEN = 3e-9, 2e5


def kappa(rho, kelvin):
    return 30 * (rho / 1e-8) ** 0.5 * (kelvin / 1e5) ** -0.7


def listed(heading="rho,T,kappa", row="{r:.6e},{t:.6e},{k:.6e}", points=POINTS):
    def line(r, t):
        k = kappa(r, t)
        logs = dict(zip(("lr", "lt", "lk"), np.log10([r, t, k]), strict=True))
        others = {"kev": t / 1.16045e7, "kg": r * 1e3, "m2": k / 10, "ln": np.log(k), "p": 7 * k}
        return row.format(r=r, t=t, k=k, **logs, **others)

    return "\n".join([heading, *(line(*point) for point in points)]) + "\n"


@pytest.fixture
def parse(tmp_path):
    return lambda text, encoding="utf-8", **mix: read(
        written(tmp_path, {"table": text}, lambda text: text.encode(encoding)), **mix
    )


LISTS = [
    listed(),
    listed("Opacity (cm^2/g),Temperature (K),Density (g/cm^3)", "{k},{t},{r}"),
    listed("κ [cm²/g]\t\N{GREEK SMALL LETTER RHO} [g cm⁻³]\tT", "{k}\t{r}\t{t}"),
    listed("# log T  log rho  log kappa", "{lt} {lr} {lk}"),
    listed("log10(rho) T [keV] ln kappa", "{lr} {kev} {ln}"),
    listed("rho [g cm^-3] T (K) kappa_R (cm^2 g^-1)", "{r} {t} {k}  # fine"),
    listed("rho_kg_m3,T_K,kappa_m2_per_kg", "{kg},{t},{m2}"),
    listed("rho,T,kappa\ng/cc,keV,cm2/g", "{r},{kev},{k}"),
    listed("# - {name: T, unit: keV, datatype: float64}\nrho T kappa", "{r} {kev} {k}"),
    listed("rho;T;kappa", "{r};{t};{k}").replace(".", ","),
    listed('"rho","T","kappa"', '"{r}","{t}","{k}"').replace(".", ","),
    listed(",T,note,rho,kappa,", '0,{t},"a, b",{r},{k},'),
    listed(r"$\rho$ | $T$ | $\kappa_{\rm R}$" + "\n---|---|---", "{r} | {t} | {k}"),
    "2024 opacities: kappa against rho and T\n\n" + listed() + ",,\nMade by Ada, in 2024\n",
    listed(points=POINTS[1:-1]) + "1e-6,1e7,\n1e-12,1e4,NaN",
]


@pytest.mark.parametrize("text", LISTS, ids=range(len(LISTS)))
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_a_list_of_points_gives_its_law(text, encoding, parse):
    if encoding == "utf-16-le" and not text.isascii():
        text = "\ufeff" + text
    assert parse(text, encoding).rosseland(*BETWEEN) == pytest.approx(kappa(*BETWEEN), rel=1e-5)


@settings(max_examples=25)
@given(st.permutations(POINTS), st.permutations(range(4)), st.sampled_from(",;\t "))
def test_rows_and_columns_come_in_any_order(tmp_path_factory, points, order, separator):
    names, cells = ["rho", "T", "kappa", "Planck"], ["{r}", "{t}", "{k}", "{p}"]
    text = listed(*(separator.join(each[i] for i in order) for each in (names, cells)), points)
    table = read(written(tmp_path_factory.getbasetemp() / "orders", {"table": text}))
    assert table.rosseland(*BETWEEN) == pytest.approx(kappa(*BETWEEN))
    assert table.planck(*BETWEEN) == pytest.approx(7 * kappa(*BETWEEN))


def test_densities_may_lie_on_a_grid_in_r(parse):
    kelvins = np.logspace(4, 7, 14)
    points = [(10.0**ratio * (t / 1e6) ** 3, t) for t in kelvins for ratio in range(-8, 0)]
    table = parse(listed(row="{r:.3e},{t:.3e},{k:.3e}", points=points))
    assert table.rosseland(*BETWEEN) == pytest.approx(kappa(*BETWEEN), rel=2e-3)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (listed("rho,T,kappa,opacity"), "line 1: 'kappa' and 'opacity' both"),
        (listed("rho,T,kappa [1/cm]"), "line 1: no column is the opacity; 'kappa"),
        (listed(row="{lr},{lt},{lk}"), "line 2: rho is -12.0.*'log rho'"),
        (listed(row="{r},{kev},{k}"), r"line 1: .*T \[keV\]"),
        ("T in eV\n" + listed(), "line 2: line 1 speaks of eV"),
        (listed("rho,log T,kappa"), "line 2: .* is no logarithm"),
        (listed("rho;T;kappa", "{r};{t:,.0f};{k}"), "line 2: .*group thousands"),
        (listed(row="{r},{t:,.0f},{k}"), "line 2: it has 4 cells"),
        (listed() + "1e-12,1e4,5\n", "line 2: .*again with another opacity"),
        (listed()[:-5], "line 17: the file is cut off"),
        (listed("rho T kappa", "{r} {t} {k}") + "1e-5 3\n", "line 18: .*Write nan"),
        (listed("", "{r} {t} {k}"), "heading such as 'rho T kappa'"),
        (listed(points=zip(np.logspace(-9, -3, 9), np.logspace(7, 4, 9), strict=True)), "no grid"),
    ],
    ids=range(13),
)
def test_an_ambiguous_list_is_refused(text, words, parse):
    with pytest.raises(koral.FileFormatError, match=words):
        parse(text)


def test_an_opacity_column_that_is_not_used_is_told(parse):
    with pytest.warns(UserWarning, match="'kappa_es' is left out"):
        parse(listed("rho,T,kappa,kappa_es", "{r},{t},{k},0.34"))


@settings(max_examples=100)
@given(st.sampled_from(LISTS), st.integers(0, 200), st.text('\n,;"#( -.e09\t', max_size=4))
def test_a_spoilt_list_gives_a_table_or_a_line(tmp_path_factory, text, place, junk):
    spoilt = {"table": text[:place] + junk + text[place + 2 :]}
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        try:
            table = read(written(tmp_path_factory.getbasetemp() / "spoilt_list", spoilt))
        except koral.FileFormatError as error:
            assert re.search(r"line \d+", str(error))  # noqa: PT017
            return
    assert np.isfinite((table.rosseland_sheets + table.planck_sheets)[0].array).any()


def test_arrays_are_axes_or_places_and_are_stored():
    rho, kelvin = np.meshgrid(RHO, KELVIN[:3], indexing="ij")
    values = kappa(rho, kelvin)
    table = from_arrays(RHO, KELVIN[:3], values, 7 * values)
    assert table.planck(*BETWEEN) == pytest.approx(7 * kappa(*BETWEEN))
    assert from_arrays(rho.T, kelvin.T, values.T, 7 * values.T) == table
    assert from_arrays(*(a.ravel()[::-1] for a in (rho, kelvin, values, 7 * values))) == table
    assert from_record(to_record(table)) == table
    for arguments, words in [
        ((RHO, KELVIN[:3], values.T), "a row for each density"),
        ((np.log10(RHO), KELVIN[:3], values), "density holds -12"),
        ((RHO, np.log10(KELVIN[:3]), values), "Give kelvin"),
        ((RHO, KELVIN), "needs a mean"),
    ]:
        with pytest.raises(ValueError, match=words):
            from_arrays(*arguments)


@pytest.mark.parametrize("kind", FORMATS)
@pytest.mark.parametrize("mark", ["", "# ", "! "])
def test_titles_notes_and_comments_change_nothing(kind, mark, tmp_path):
    def annotated(text):
        text = re.sub(r"(?m)(\d)$", r"\1  # checked 1 2", text) if mark else text
        titles = f"{mark}kappa rho T\n" + f"{mark}2024 tables for Ada\n" * 12
        return f"{titles}{text}{mark}3 notes by Ada\n-----".encode()

    plain = read(written(tmp_path / "plain", FORMATS[kind]))
    assert read(written(tmp_path, FORMATS[kind], annotated)) == plain


@pytest.mark.parametrize("joint", ["\n<br/>", "<BR>"])
def test_tops_as_a_browser_saves_it(joint, parse):
    body = joint.join(files.tops().replace(" ", "&nbsp;").splitlines())
    page = f"\n<!DOCTYPE html><script>1 < 2</script><h1>Results</h1><code>{body}</code>&copy; 2022"
    assert parse(page) == parse(files.tops())


def zipped(name):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr(name, "1")
    return buffer.getvalue().decode("latin-1")


UNREADABLE = {
    "HDF5": "\x89HDF\r\n\x1a\n\0\0",
    "PDF": "%PDF-1.7",
    "spreadsheet": zipped("xl/workbook.xml"),
    "npz": zipped("kappa.npy"),
    "zip archive": zipped("GN93hz"),
    "binary data": "\x01\x02\0\0\x07",
    "web page without a table": "<html><body>Not found</body></html>",
    "by frequency": "wavelength kappa\n1 2\n3 4\n",
    "form 2": "C/O\nform version Tables X Zbase\n2 38 30 0.7 0.02\n",
    "Type 2": files.opal().replace("dXc=0.0000", "dXc=0.1000"),
    "without its title": "logT -8.0 -7.5\n4.0 1.0 1.0\n5.0 1.0 1.0\n",
    "second table of MESA": files.mesa() * 2,
    "second table of TOPS": files.tops() * 2,
}


@pytest.mark.parametrize("name", UNREADABLE)
def test_what_cannot_be_read_is_named(name, parse):
    with pytest.raises(koral.FileFormatError, match=name):
        parse(UNREADABLE[name], "latin-1")


def single_opal(hydrogen, metals):
    table = files.opal().rpartition("TABLE")[2].partition("\n")[2]
    return f"TABLE # 8 made up X={hydrogen:.4f} Y=0 Z={metals:.4f}\n{table}"


@pytest.mark.parametrize(("hydrogen", "metals"), [(0, 0.02), (1, 0), (0.35, 0.001)])
def test_a_single_opal_table_has_its_own_composition(hydrogen, metals, parse):
    text = single_opal(hydrogen, metals)
    for part in ({}, {"hydrogen": hydrogen}, {"metals": metals}):
        assert parse(text, **part).composition == koral.Composition(hydrogen, metals)
    with pytest.raises(ValueError, match=r"hydrogen is 0\.7.* reach from"):
        parse(text, hydrogen=0.7)


def test_no_other_composition_is_taken_in_silence(parse):
    with pytest.raises(ValueError, match=r"for Z = 0\.001 reach from 0\.1"):
        parse(single_opal(0.1, 0.001) + single_opal(0.7, 0.02), hydrogen=0.7, metals=0.01)
    with pytest.warns(UserWarning, match=r"only X = 0\.7 and Z = 0\.02.* hydrogen = 0\.73"):
        solar = parse(files.mesa(), hydrogen=0.73)
    with pytest.warns(UserWarning, match="in spite of metals"):
        poor = parse("# X = 0.7, Z = 0.001\n" + listed("rho,T,kappa_P"), metals=0.02)
    for combine in (solar.joined, solar.with_planck):
        with pytest.warns(UserWarning, match=r"Z = 0\.02, but .* Z = 0\.001"):
            combine(poor)


def test_a_gap_between_joined_tables_is_told():
    cool, hot = (from_arrays(RHO, part, np.ones((4, 2))) for part in (KELVIN[:2], KELVIN[2:]))
    with pytest.warns(UserWarning, match=r"from 1e\+05 to 1e\+06 K"):
        hot.joined(cool)


def test_stray_files_cost_athena_no_mean(tmp_path):
    path = written(tmp_path, FORMATS["athena"])
    clean = read(path)
    for name in ("PlanckOpacity.txt.bak", "aveopacity.txt~", "logT.txt.orig", "planck.png"):
        (tmp_path / name).write_text("1 2\n")
    assert read(path) == read(tmp_path) == clean
    (tmp_path / "logT copy.txt").write_text("\n".join(map(str, files.TEMPERATURES + 1)) + "\n")
    with pytest.warns(UserWarning, match=r"logT copy\.txt and logT\.txt\. logT\.txt is taken"):
        assert read(path) == clean
    (tmp_path / "logT copy.txt").rename(tmp_path / "PlanckOpacity_b.txt")
    (tmp_path / "PlanckOpacity.txt").rename(tmp_path / "PlanckOpacity_a.txt")
    with pytest.raises(koral.FileFormatError, match=r"_a\.txt and PlanckOpacity_b\.txt"):
        read(path)
    assert read(path.rename(tmp_path / "aveopacity_a.txt")) == clean


@pytest.mark.parametrize(
    ("thinnest", "densest", "hottest"), [(1e-12, 1e-6, 1.16e6), (0, np.inf, 3e6), (0, 1e-4, np.inf)]
)
def test_repeated_edges_are_no_data(thinnest, densest, hottest, tmp_path):
    def law(rho, kelvin):
        return 300 * koral.FreeFree().planck(rho, kelvin)

    log_t, log_r = np.linspace(3.75, 8.7, 100), np.linspace(-8, 1, 37)
    rho, kelvin = files.density_at(log_t[:, None], log_r), 10 ** log_t[:, None]
    emission = law(rho.clip(thinnest, densest), kelvin.clip(0, hottest))
    parts = {"logT": log_t, "logRhoT": log_r, "aveopacity": 1 + 0 * rho, "PlanckOpacity": emission}
    for name, values in parts.items():
        np.savetxt(tmp_path / f"{name}.txt", values, "%.6e")
    with pytest.warns(UserWarning, match="repeats the edges"):
        table = read(tmp_path)
    places = np.array([(1e-14, 1e4), (1e-8, 2e5), (3e-7, 4e6), (1e-7, 1e8)]).T
    radiation = koral.Radiation(opacity=table)
    assert radiation.means(SOLAR, *places).emission == pytest.approx(law(*places), rel=0.1)
    assert from_record(to_record(table)) == table

    record = to_record(radiation)  # as a file has it that knows no spans
    del record["opacity"][0]["planck_sheets"][0]["spans"]
    stored = from_record(record)
    assert radiation._with_table_of(stored) == stored != radiation
    if thinnest:
        assert stored.means(SOLAR, 3e-7, 4e6).emission > 30 * law(3e-7, 4e6)
    other = dataclasses.replace(table, composition=koral.Composition())
    assert radiation._with_table_of(koral.Radiation(opacity=other)) == radiation


def test_any_name_is_drawn_as_text():
    name = os.fsdecode("acréscimo $_{$".encode("latin-1"))
    table, axes = from_arrays(RHO, KELVIN, np.ones((4, 4)), name=name), Figure().subplots()
    table.plot(axes=axes).savefig(io.BytesIO(), format="svg")
    assert axes.get_title() == "acréscimo $_{$"
    assert "acréscimo" in repr(table)


@pytest.mark.parametrize("units", ["# kg/m^3,K,m^2/kg", "# units: [kg/m^3] [K] [m^2/kg]"])
def test_a_commented_row_of_units_counts(parse, units):
    table = parse(listed(f"rho,T,kappa\n{units}", "{kg:.6e},{t:.6e},{m2:.6e}"))
    assert table.rosseland(*BETWEEN) == pytest.approx(kappa(*BETWEEN), rel=1e-5)


@pytest.mark.parametrize(
    "heading",
    ["# X = 70%, Z = 0.2%\nrho,T,kappa", "rho,T,kappa\n# cgs units, X=.7, Z=2e-3 (not solar)"],
)
def test_a_composition_in_per_cent_or_under_the_heading(parse, heading):
    assert parse(listed(heading)).composition == koral.Composition(0.7, 0.002)


@pytest.mark.parametrize(
    ("comment", "words"),
    [
        ("Z = 0.001", "states Z but no X"),
        ("X = 0.7, Z = 0.1 Zsun", "Z is not given as a plain"),
        ("X = 0.7, Z = 0.1 x solar", "Z is not given as a plain"),
        ("X = 0.7, Z = 1x10^-3", "Z is not given as a plain"),
        ("Z/Z_sun = 0.1", "Z is not given as a plain"),
        ("X = 70, Z = 2", "no fractions"),
        ("g/m^3,K,cm^2/g", "no column is the density"),
        ("all in SI", "speaks of SI"),
    ],
)
def test_comments_that_could_be_misread_are_refused(parse, comment, words):
    with pytest.raises(koral.FileFormatError, match=words):
        parse(listed(f"rho,T,kappa\n# {comment}"))
