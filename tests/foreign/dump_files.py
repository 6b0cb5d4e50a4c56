"""Dumps of a known flow, laid out as iharm3d and KHARMA write them."""

import itertools

import h5py
import numpy as np

SPIN, GAMMA, TIME, HSLOPE = 0.7, 13 / 9, 250.0, 0.3
X1 = np.log([1.4, 30])
FUNKY = {"mks_smooth": 0.5, "poly_xt": 0.82, "poly_alpha": 14.0}


def flow(r, theta, phi):
    """In Kerr-Schild components. The field is the curl of A_r and A_phi, over sqrt(-g)."""
    sine, cosine, ripple = np.sin(theta), np.cos(theta), 1 + 0.3 * np.sin(phi)
    sigma, fall = r**2 + (SPIN * cosine) ** 2, np.exp(-r / 10)
    density = np.exp(-2 * cosine**2) * ripple * r * fall
    # A_phi = r^2 sin^2(theta) fall, and A_r = r sin^2(theta) cos(theta) fall ripple
    field = [
        2 * r**2 * cosine,
        (0.3 * r * cosine * np.cos(phi) * np.any(phi) - (2 * r - r**2 / 10)) * sine,
        -r * (2 * cosine**2 - sine**2) * ripple,
    ]
    velocity = [-0.3 / r, 0.2 * sine * cosine / r, 0.5 * r**-1.5]
    values = [density, 0.01 * density, *velocity, *(0.05 * fall * each / sigma for each in field)]
    return np.array(np.broadcast_arrays(*values))


def theta_of(x1, x2, funky):
    """`funky` is the weight of FMKS's polynomial at the inner edge."""
    plain = np.pi * x2 + (1 - HSLOPE) / 2 * np.sin(2 * np.pi * x2) + 0 * x1
    y, norm = 2 * x2 - 1, np.pi / 2 / (1 + 0.82**-14 / 15)
    wide = norm * y * (1 + (y / 0.82) ** 14 / 15) + np.pi / 2
    return plain + funky * np.exp(0.5 * (X1[0] - x1)) * (wide - plain)


def faces_of(shape):
    ends = X1, (0, 1), (0, 2 * np.pi)
    return [np.linspace(*each, cells + 1) for each, cells in zip(ends, shape, strict=True)]


def primitives(shape, funky):
    x1, x2, x3 = np.ix_(*((each[1:] + each[:-1]) / 2 for each in faces_of(shape)))
    values, h = flow(np.exp(x1), theta_of(x1, x2, funky), x3 * (shape[2] > 1)), 1e-6
    by_x1 = (theta_of(x1 + h, x2, funky) - theta_of(x1 - h, x2, funky)) / (2 * h)
    by_x2 = (theta_of(x1, x2 + h, funky) - theta_of(x1, x2 - h, funky)) / (2 * h)
    for first in (2, 5):
        values[first] /= np.exp(x1)
        values[first + 1] = (values[first + 1] - by_x1 * values[first]) / by_x2
    return values


def electron_entropy(values, share):
    """Of electrons with this share of the heat, and an adiabatic index of 1.4."""
    return 0.4 * share * values[1] / values[0] ** 1.4


def write_iharm(path, shape, funky):
    details = {"a": SPIN, "hslope": HSLOPE} | (FUNKY if funky else {})
    with h5py.File(path, "w") as file:
        file["t"], file["header/gam"] = TIME, GAMMA
        file["header/metric"] = np.array("MMKS" if funky else "MKS", "S20")
        names = ["RHO", "UU", "U1", "U2", "U3", "B1", "B2", "B3", "KTOT"]
        file["header/prim_names"] = np.array(names, "S20")
        for axis, (faces, cells) in enumerate(zip(faces_of(shape), shape, strict=True), start=1):
            file[f"header/n{axis}"], file[f"header/geom/startx{axis}"] = cells, faces[0]
            file[f"header/geom/dx{axis}"] = faces[1] - faces[0]
        for name, value in details.items():
            file[f"header/geom/{'mmks' if funky else 'mks'}/{name}"] = value
        values = primitives(shape, funky)
        file["prims"] = np.moveaxis([*values, values[0]], 0, -1).astype("f4")
    return path


def write_converted(path, shape, funky, header=(), field=True, shares=()):
    """As pyharm writes KHARMA's: all parameters in the header, and names for fixed slots."""
    with h5py.File(write_iharm(path, shape, funky), "a") as file:
        values, names = primitives(shape, funky), list(file["header/prim_names"][:8])
        further = [values[0]] * bool(shares) + [electron_entropy(values, x) for x in shares]
        del file["prims"], file["header/prim_names"]
        file["prims"] = np.moveaxis([*values[: 8 if field else 5], *further], 0, -1)
        file["header/prim_names"] = np.array(names + ["KTOT", "KEL"] * bool(shares), "S20")
        file["header"].update({"version": "KHARMA-ALPHA-0.1", "gam_e": 1.4} | dict(header))
    return path


def write_kharma(path, shape, funky, counts=(2, 2, 1), ghosts=0, extra="", shares=()):
    sizes, values = np.array(shape) // counts, primitives(shape, funky)
    margins = [ghosts * (cells > 1) for cells in shape]
    blocks, faces = [], [[], [], []]
    for place in reversed(list(itertools.product(*map(range, counts)))):
        own = [slice(i * size, (i + 1) * size) for i, size in zip(place, sizes, strict=True)]
        padding = [(0, 0), *((margin, margin) for margin in margins)]
        block = np.pad(values[(slice(None), *own)], padding, constant_values=np.nan)
        blocks.append(block.transpose(0, 3, 2, 1))
        for listed, whole, part, margin in zip(faces, faces_of(shape), own, margins, strict=True):
            indices = np.arange(part.start - margin, part.stop + margin + 1)
            listed.append(whole[0] + (whole[1] - whole[0]) * indices)
    blocks = np.array(blocks, "f4")
    with h5py.File(path, "w") as file:
        info = {"Time": TIME, "NGhost": ghosts or 4, "IncludesGhost": int(ghosts > 0)}
        file.create_group("Info").attrs.update(info)
        file.create_group("Input").attrs["File"] = (
            f"#---- PAR_DUMP ----\n<coordinates>\nbase  = spherical_ks  # a <comment> = 1\n"
            f"transform = {'fmks' if funky else 'mks'}\na = {SPIN}\n{extra}\n"
            f"<GRMHD>\ngamma = {GAMMA!r}\n<par_end>\n"
        )
        for name, listed in zip("xyz", faces, strict=True):
            file[f"Locations/{name}"] = np.array(listed, "f4")
        file["prims.rho"], file["prims.u"] = blocks[:, 0], blocks[:, 1:2]
        file["prims.uvec"], file["prims.B"] = blocks[:, 2:5], blocks[:, 5:]
        for model, share in dict(shares).items():
            file[f"prims.Kel_{model}"] = electron_entropy(blocks.swapaxes(0, 1), share)
    return path
