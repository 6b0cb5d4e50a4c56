"""States in yt, in VTK and in our own figures."""

from xml.etree import ElementTree

import numpy as np
import pytest
from helpers import close, small_torus, stirred_box
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline
from vtkmodules.vtkFiltersCore import vtkCellCenters
from vtkmodules.vtkIOXML import vtkXMLStructuredGridReader

import koral
from koral.analysis import plot
from koral.state.catalogue import catalogue

pytestmark = [  # yt's own use of NumPy and Matplotlib
    pytest.mark.filterwarnings("ignore::DeprecationWarning:yt"),
    pytest.mark.filterwarnings("ignore::PendingDeprecationWarning:yt"),
]
GRIDS = {
    "line": koral.Grid.cartesian(y=(1, 3, 5)),
    "plane": koral.Grid.cartesian(x=(1, 2, 4), z=(1, 3, 5)),
    "box": koral.Grid.cartesian(x=(1, 2, 4), y=(1, 2, 3), z=(1, 3, 5)),
    "radius": koral.Grid.kerr(r=(1.5, 9, 40)),
    "meridian": koral.Grid.kerr(0.9, r=(1.3, 9, 40), theta=(0, np.pi, 30), hslope=0.4),
    "equator": koral.Grid.spherical(r=(1, 9, 40), phi=(0, 2 * np.pi, 40)),
    "wedge": koral.Grid.spherical(r=(1, 9, 20), theta=(0, np.pi / 2, 20), phi=(1, 1 + np.pi, 24)),
}


def numbered(grid, **options):
    density = 1.0 + np.arange(np.prod(grid.shape)).reshape(grid.shape)
    return koral.State(
        grid, gamma=5 / 3, density=density, pressure=1, velocity=(0.3, 0, 0.02), time=7,
        radiation_energy=2, tracers={"wind": density / density.max()}, **options,
    )  # fmt: skip


@pytest.mark.parametrize("name", GRIDS)
def test_yt_has_each_cell_in_its_place_and_our_mass(name):
    grid, units = GRIDS[name], koral.Units(mass=1e6)
    state = numbered(grid, units=units)
    dataset = state.to_yt()
    mass = (state.density * state.four_velocity[0] * grid.volume).sum()
    total = dataset.all_data().quantities.total_mass()[0]
    assert total.to_value("g") == close(units.to_cgs(mass, "mass"), 1e-12)
    assert dataset.current_time.to_value("s") == close(units.to_cgs(7, "time"), 1e-12)
    cell = tuple(2 * cells // 3 for cells in grid.shape)
    place = [getattr(grid, n)[cell] if n in grid.names else 0.3 for n in grid.spacetime.coordinates]
    point = dataset.point(place)
    density = units.to_cgs(state.density[cell], "density")
    assert point["gas", "density"].to_value("g/cm**3") == close([density], 1e-12)
    assert point["gas", "temperature"].to_value("K") == close([state.temperature[cell]], 1e-12)


def test_yt_slices_and_sums_a_run(tmp_path):
    import yt

    sim = small_torus(shape=(32, 16), hslope=0.5)
    sim.run(steps=1)
    state, dataset = sim.state, sim.state.to_yt()
    everything = dataset.all_data()
    outside = everything["index", "r"].d > state.grid.horizon
    mass = everything["gas", "mass"].to_value("code_mass")[outside].sum()
    assert mass == close(sim.measure()["mass"], 1e-9)
    cut = dataset.slice("phi", 1.0)["gas", "magnetic_field_r"].to_value("G")
    gauss = state.units.to_cgs(state.magnetic_field[0], "magnetic_field")
    assert np.sort(cut) == close(np.sort(gauss.ravel()), 1e-12)
    picture = yt.SlicePlot(dataset, "phi", ("gas", "density")).frb["gas", "density"].d
    assert np.nanmax(picture) == close(state.units.to_cgs(state.density.max(), "density"), 0.3)


def test_yt_keeps_code_units_and_the_magnetic_energy():
    state = stirred_box((6, 5))
    everything = state.to_yt().all_data()
    energy = everything["gas", "magnetic_energy_density"].to_value("code_pressure").mean()
    assert energy == close((state.magnetic_field**2).sum(axis=0).mean() / 2, 1e-12)


def test_yt_has_our_adiabatic_index():
    state = numbered(GRIDS["plane"]).replace(gamma=1.2, density=3)
    speed = state.to_yt().all_data()["gas", "sound_speed"].to_value("code_velocity")
    assert speed == close(np.sqrt(1.2 / 3), 1e-12)


def read(path):
    ElementTree.parse(path)  # some builds of ParaView take nothing but well-formed XML
    reader = vtkXMLStructuredGridReader()
    reader.SetFileName(str(path))
    reader.Update()
    centres = vtkCellCenters()
    centres.SetInputData(reader.GetOutput())
    centres.Update()
    data = reader.GetOutput().GetCellData()
    found = {data.GetArrayName(i): data.GetArray(i) for i in range(data.GetNumberOfArrays())}
    found["centres"] = centres.GetOutput().GetPoints().GetData()
    time = reader.GetOutputInformation(0).Get(vtkStreamingDemandDrivenPipeline.TIME_STEPS())
    return {name: vtk_to_numpy(values) for name, values in found.items()} | {"time": time[0]}


@pytest.mark.parametrize("name", GRIDS)
def test_vtk_reads_each_cell_in_its_place(name, tmp_path):
    state = numbered(grid := GRIDS[name])
    koral.Simulation(state, output=koral.Output(tmp_path)).run(steps=0)
    found = read(next(koral.export(tmp_path).parent.glob("*.vts")))
    order = found["density"].argsort()
    assert np.array_equal(found["density"][order], state.density.ravel())
    assert np.array_equal(found["tracer_wind"][order], state.tracers["wind"].ravel())
    x, y, z = (np.broadcast_to(each, grid.shape).ravel() for each in grid.points().position)
    if grid.spacetime.spherical:
        x, y, z = x * np.sin(y) * np.cos(z), x * np.sin(y) * np.sin(z), x * np.cos(y)
    assert found["centres"][order] == pytest.approx(np.transpose([x, y, z]), abs=0.06)


def test_a_uniform_wind_is_uniform_in_cartesian_components(tmp_path):
    def wind(r, theta, phi):
        outward, around = (
            0.3 * np.cos(phi) - 0.2 * np.sin(phi),
            -0.3 * np.sin(phi) - 0.2 * np.cos(phi),
        )
        polar = outward * np.cos(theta) - 0.1 * np.sin(theta)
        return (
            outward * np.sin(theta) + 0.1 * np.cos(theta),
            polar / r,
            around / (r * np.sin(theta)),
        )

    state = numbered(GRIDS["wedge"], units=koral.Units()).replace(velocity=wind)
    koral.Simulation(state, radiation=koral.Radiation(), output=koral.Output(tmp_path)).run(steps=0)
    velocity = read(next(koral.export(tmp_path).parent.glob("*.vts")))["velocity"]
    exact = np.array([0.3, -0.2, 0.1]) / np.sqrt(1.14) * 2.998e10
    assert velocity == close(np.broadcast_to(exact, velocity.shape), 1e-12)


def test_the_command_writes_a_series(tmp_path, command):
    small_torus(shape=(24, 12), output=koral.Output(tmp_path, snapshot_every=1)).run(2.5)
    status, _ = command("export", tmp_path, "--from", 1, "--fields", "density, velocity")
    assert status == 0
    listed = list(ElementTree.parse(tmp_path / "vtk/series.pvd").iter("DataSet"))
    files = [read(tmp_path / "vtk" / each.get("file")) for each in listed]
    assert [float(each.get("timestep")) for each in listed] == [1, 2, 2.5]
    assert [each["time"] for each in files] == [1, 2, 2.5]
    assert set(files[0]) == {"density", "velocity", "centres", "time"}
    assert (tmp_path / "vtk/series.visit").read_text().split() == [e.get("file") for e in listed]
    assert "Did you mean 'density'" in command("export", tmp_path, "--fields", "densty")[0]


@pytest.mark.parametrize("name", GRIDS)
def test_a_figure_holds_the_states_own_values(name):
    state = numbered(GRIDS[name])
    figure = plot(state, "density")
    axes = figure.axes[0]
    drawn = axes.lines[0].get_ydata() if axes.lines else axes.collections[0].get_array()
    assert set(np.ravel(drawn)) <= set(state.density.ravel())
    assert len(set(np.ravel(drawn))) == np.prod(state.grid.shape[:2])
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_every_field_can_be_drawn():
    state = small_torus(shape=(24, 12), electrons=koral.Electrons(), tracers={"wind": 0}).state
    for field in [*catalogue(state), "velocity_theta", "wind", "electron_fraction", state.grid.r]:
        assert plot(state, field, extent=50).axes[0].collections
    signed = plot(state, "magnetic_field_r", units="code").axes[0].collections[0]
    assert signed.norm.vmin == -signed.norm.vmax == -np.abs(state.magnetic_field[0]).max()
    with pytest.raises(ValueError, match="Did you mean 'density'"):
        plot(state, "densty")
    with pytest.raises(ValueError, match="one component"):
        plot(state, state.velocity)
