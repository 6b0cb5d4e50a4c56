"""Set-ups as users type them, in a file or as flags."""

import codecs

import pytest
from hypothesis import given
from hypothesis import strategies as st

import koral
from koral.output.course import Course
from koral.output.records import to_record
from koral.output.setup_file import SetupFile

TYPED = """\
# Sądowski's disc, but colder
problem = "torus"
shape = "24x12"
peak-density = 3e-3
scattering = 0.4
until = 5

[scheme]
reconstruction = "weno_z"

[floors]
hottest = inf
"""
SAVED = {
    "plain": TYPED.encode(),
    "crlf": TYPED.replace("\n", "\r\n").encode(),
    "cr": TYPED.replace("\n", "\r").encode(),
    "mark": codecs.BOM_UTF8 + TYPED.encode(),
    "end mark": TYPED.strip().encode() + b"\x1a",
    "code page": TYPED.encode("cp1250"),
    "typography": TYPED.replace('= "', "=\u00a0\u201c").replace('"', "\u201d").encode(),
    **{name: TYPED.encode(name) for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32")},
}


def read(tmp_path, text, **overrides):
    (tmp_path / "disc.toml").write_bytes(text if isinstance(text, bytes) else text.encode())
    return koral.Setup.read(tmp_path / "disc.toml", **overrides)


@pytest.mark.parametrize("way", SAVED)
def test_it_reads_the_same_however_it_was_saved(tmp_path, way):
    setup = read(tmp_path, SAVED[way])
    assert (setup.until, setup._arguments) == (5, read(tmp_path, TYPED)._arguments)


def test_tables_change_only_their_fields_of_the_problems_own(tmp_path):
    sim, own = read(tmp_path, TYPED).simulation(), koral.problems.torus(shape=(24, 12))
    assert (sim.scheme.integrator, sim.scheme.courant) == ("three_stage", 0.4)
    assert sim.floors.density == pytest.approx(own.floors.density / 10, rel=0.05, abs=0)
    assert sim.radiation.scattering == koral.Thomson(0.4)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("peak-density", "peak-densty", "line 4: .*Did you mean 'peak_density'"),
        ("[floors]", "[floor]", "line 11: .*Did you mean 'floors'"),
        ("hottest", "hotest", "line 12: .*Did you mean 'hottest'"),
        ("problem", "problme", "line 2: .*Did you mean 'problem'"),
        ('"torus"', '"tours"', "line 2: .*Did you mean 'torus'"),
        ('"weno_z"', '"weno"', "line 9: .*Did you mean 'weno_z'"),
        ("hottest = inf", "spin = 0.5", r"line 12: .*before the first \[table\]"),
        ("until = 5", "courant = 0.5", r"line 6: .*under \[scheme\]"),
        ("until = 5", "spin = 1.5", "line 6: spin must be"),
        ("until = 5", "break_radii = [\n30,\n]", "line 6: break_radii must be"),
        ("until = 5", "peak_density = 1", "line 4: .*twice"),
        ("until = 5", "scattering = 1", "line 6: .*twice"),
        ("until = 5", "hemisphere = True", "line 6: .*small letters"),
        ("until = 5", "spin = .5", "line 6: .*digit on each side"),
        ("until = 5", "spin = 0,5", "line 6: .*decimal point"),
        ("until = 5", "opacity = solar", "line 6: .*in quotes"),
        ("until = 5", 'opacity = "Solar"', "line 6: .*Did you mean 'solar'"),
        ("until = 5", r'opacity = "opal\table"', "line 6: .*single quotes"),
        ("until = 5", r'opacity = "C:\opal"', "line 6: .*single quotes"),
        ("until = 5", 'absorption = {kind = "function"}', "line 6: kind cannot be"),
        ("until = 5", 'radiation = "solar"', r"line 6: radiation must be a table"),
        ("hottest = inf", "[[changes]]\ntime = 1\nflors.lorentz = 3", "line 14: .*'floors'"),
        ("hottest = inf", "[[changes]]\ntime = 1\nfloors.lorentz = 0", "line 12: lorentz must be"),
    ],
)
def test_a_mistake_gets_its_line_and_a_remedy(tmp_path, old, new, message):
    with pytest.raises((ValueError, TypeError), match=f"disc.toml.*{message}"):
        read(tmp_path, TYPED.replace(old, new).replace("\n", "\r\n")).simulation()


@given(st.data())
def test_a_damaged_file_is_read_or_refused_in_words(tmp_path_factory, data):
    place = data.draw(st.integers(0, len(TYPED) - 1))
    text = TYPED[:place] + data.draw(st.text("[]{}=\"'.,#\\\n-0a", max_size=3)) + TYPED[place + 2 :]
    folder, refusal = tmp_path_factory.mktemp("damaged"), "disc.toml"
    try:
        read(folder, text)
    except (koral.errors.ArgumentError, koral.errors.ArgumentTypeError, koral.FileFormatError) as e:
        refusal = str(e)
    assert "disc.toml" in refusal


@given(
    st.dictionaries(
        st.text(max_size=5), st.floats(allow_nan=False) | st.text(max_size=8) | st.booleans()
    )
)
def test_a_users_own_parameters_stay_what_they_are(tmp_path_factory, own):
    folder = tmp_path_factory.mktemp("own")
    SetupFile(folder, Course({"problem": "torus", "parameters": to_record(own)})).write(1.0)
    assert koral.Setup.read(folder / "setup.toml")._arguments["parameters"] == own


def test_flags_take_the_place_of_a_files_entries(command, tmp_path):
    (tmp_path / "a.toml").write_text(TYPED.replace('reconstruction = "weno_z"', "courant = 0.9"))
    words = "--spin 0.5 --until 0.1 --set scheme.reconstruction=weno_z --output"
    assert command("run", tmp_path / "a.toml", *words.split(), tmp_path / "run")[0] == 0
    sim = koral.Simulation.resume(tmp_path / "run")
    assert (sim.grid.spin, sim.time, sim.scheme.courant) == (0.5, 0.1, 0.4)


def test_weno_z_gets_a_stable_courant_number_or_a_warning():
    weno = {"reconstruction": "weno_z"}
    assert koral.problems.torus(shape=(24, 12), scheme=weno).scheme.courant == 0.4
    assert koral.problems.orszag_tang(8, scheme=weno | {"courant": 0.2}).scheme.courant == 0.2
    with pytest.warns(UserWarning, match="courant is 0.9, but WENO-Z is unstable"):
        koral.problems.orszag_tang(8, scheme=weno | {"courant": 0.9})


def test_an_opacity_is_the_same_by_either_name():
    by_flag = koral.problems.torus(shape=(24, 12), opacity="solar")
    by_set = koral.problems.torus(shape=(24, 12), radiation={"opacity": "solar"})
    assert (by_set.radiation, by_set.units) == (by_flag.radiation, by_flag.units)


def opal(path, *tables):
    lines = []
    for number, (hydrogen, metals, log_kappa) in enumerate(tables, start=1):
        fractions = f"X={hydrogen:.4f} Y={1 - hydrogen - metals:.4f} Z={metals:.4f}"
        lines += [f"TABLE # {number} made up {fractions} dXc=0.0000 dXo=0.0000"]
        lines += ["logT " + " ".join(f"{ratio:.1f}" for ratio in range(-8, 2))]
        lines += [f"{t / 2:.2f}" + f" {log_kappa:.3f}" * 10 for t in range(7, 18)]
    path.write_text("\n".join(lines) + "\n")


def test_one_composition_chooses_the_table(tmp_path):
    opal(tmp_path / "opal", (0.7, 0.001, 0), (0.7, 0.02, 0.5))
    text = 'problem = "torus"\nshape = [24, 12]\nopacity = ["opal"]\ncomposition.metals = 0.001'
    mix = koral.Composition(0.7, 0.001)
    for sim in (
        read(tmp_path, text).simulation(),
        koral.problems.torus(shape=(24, 12), opacity=tmp_path / "opal", composition=mix),
    ):
        assert sim.units.composition == mix
        assert sim.radiation.opacity[0].rosseland(1e-8, 2e5) == pytest.approx(1)


def test_a_table_supplies_the_fraction_that_is_left_open(command, tmp_path):
    opal(tmp_path / "helium", (0, 0.03, -0.5))
    words = "run torus --shape 24x12 --until 0.1 --set composition.hydrogen=0 --output"
    assert command(*words.split(), tmp_path / "run", "--opacity", tmp_path / "helium")[0] == 0
    assert koral.Simulation.resume(tmp_path / "run").units.composition == koral.Composition(0, 0.03)


def test_a_table_that_cannot_be_checked_says_so(tmp_path):
    rows = [f"1e{rho},1e{t},0.5" for rho in (-30, 0) for t in (3, 12)]
    (tmp_path / "k.csv").write_text("\n".join(["rho,T,kappa", *rows, ""]))
    with pytest.warns(UserWarning, match="states no composition"):
        koral.problems.torus(shape=(24, 12), opacity=tmp_path / "k.csv", composition={"metals": 0})


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("torus --opacity Solar", "Did you mean 'solar'"),
        ("torus --scattering -1", "scattering must be at least 0"),
        (
            "fishbone_moncrief --tilt -30",
            "(in degrees) must be at least 0 and at most 180, not -30",
        ),
        ("hot_flow --opacity solar", "Use --set radiation.opacity="),
        ("fishbone_moncrief --set composition.metals=0", "has no composition"),
        ("disc.toml", "There is no set-up file"),
    ],
)
def test_the_commands_messages_speak_of_what_was_typed(command, words, message):
    assert message in command("run", *words.split(), "--dry-run")[0]


def test_the_help_of_a_problem_has_its_own_flags(command):
    text = command("run", "hot-flow", "-h")[1]
    assert ("--accretion-rate" in text, "--peak-density" in text) == (True, False)


def test_a_quantity_with_two_names_has_one_value(tmp_path):
    given = {"viscosity": 0.1, "opacity": "solar"}
    koral.problems.torus(shape=(24, 12), radiation=given, output=koral.Output(tmp_path)).run(
        steps=0
    )
    flags = {"viscosity": 0.3, "opacity": "free_free", "radiation": {"scattering": "0.5 cm2/g"}}
    radiation = koral.Setup.read(tmp_path / "setup.toml", **flags).simulation().radiation
    assert radiation == koral.Radiation(
        opacity=[koral.FreeFree()], scattering=koral.Thomson(0.5), viscosity=0.3
    )
    with pytest.raises(ValueError, match="line 5: scattering is given twice"):
        read(tmp_path, TYPED + "[radiation]\nscattering = 1")


def test_planned_changes_are_shown_and_a_reversal_is_warned_of(command, tmp_path):
    read(tmp_path, TYPED + "[[changes]]\ntime = 0.2\nfloors.lorentz = 10")
    text = command("run", tmp_path / "disc.toml", "--until", 0.1, "--output", tmp_path / "run")[1]
    assert "a change of floors at t = 0.2" in text
    with pytest.warns(UserWarning, match="lasts only until t = 0.2"):
        koral.Simulation.resume(tmp_path / "run", floors={"lorentz": 30}, change=True)
    assert "changed from 50.0 to 10.0" in command("resume", tmp_path / "run", "--until", 2)[1]


def test_a_files_overwrite_spares_another_folder(command, tmp_path):
    koral.problems.orszag_tang(8, output=koral.Output(tmp_path / "other")).run(steps=1)
    setup = read(tmp_path, TYPED + '[output]\nfolder = "own"\noverwrite = true')
    status, _ = command("run", tmp_path / "disc.toml", "--output", tmp_path / "other")
    assert "already holds results" in status
    with pytest.raises(FileExistsError):
        setup.simulation(folder=tmp_path / "other")


def test_slips_that_would_change_the_physics_are_warned_of(tmp_path):
    with pytest.warns(UserWarning, match=r"spin stands under \[tracers\]"):
        read(tmp_path, TYPED + "[tracers]\niron = 0.1\nspin = 0.5")
    with pytest.warns(UserWarning, match="the gas is transparent"):
        koral.problems.torus(shape=(24, 12), radiation=koral.Radiation(viscosity=0.1))


def test_a_composition_sets_the_toruss_scattering():
    sim = koral.problems.torus(shape=(24, 12), composition={"hydrogen": 0})
    assert sim.radiation.scattering == koral.Thomson(0.2)


def test_several_files_are_joined(command, tmp_path):
    for name, span, kappa in (("cool", (2, 5), 0.1), ("hot", (5, 12), 10)):
        rows = [f"1e{rho},1e{t},{kappa}" for rho in (-30, 0) for t in span]
        (tmp_path / name).write_text("\n".join(["rho,T,kappa", *rows, ""]))
    flags = ["--opacity", tmp_path / "cool", "--opacity", tmp_path / "hot", "--shape", "24x12"]
    assert command("run", "torus", *flags, "--until", 0.1, "--output", tmp_path / "run")[0] == 0
    (table,) = koral.open_run(tmp_path / "run").radiation.opacity
    assert table.rosseland(1e-9, [1e3, 1e9]) == pytest.approx([0.1, 10])
