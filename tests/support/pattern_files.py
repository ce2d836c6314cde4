"""An array's patterns, written as each solver lays them out. Each writer returns the path to name.

`ports` lists the element behind each port, where that is not simply their order.
"""

import json

import numpy as np

from tilted_dipoles import FREQUENCY_HZ, LIGHT_M_S, rays

FAR_ORIGIN_M = np.array([2e-3, -1e-3, 1e-3])


def text_of(*columns, between=" "):
    rows = np.column_stack([np.ravel(column) for column in columns])
    form = between.join(["%.5g"] * rows.shape[1]) + "\n"
    return (form * len(rows)) % tuple(rows.ravel())


def parts(field):
    """(..., C) as re, im, re, im."""
    return [
        part for component in np.moveaxis(field, -1, 0) for part in (component.real, component.imag)
    ]


def sampled(array, theta, phi, frequency_hz=FREQUENCY_HZ, own=False):
    """(ports, ..., 2), about an origin that lies well off the array's centre."""
    shift = np.exp(2j * np.pi * frequency_hz / LIGHT_M_S * rays(theta, phi)[0] @ FAR_ORIGIN_M)
    fields = (array.local_fields if own else array.fields)(theta, phi, frequency_hz)
    return np.moveaxis(fields * shift[..., None, None], -2, 0)


def as_ludwig(field, phi):
    cos, sin = np.cos(np.radians(phi)), np.sin(np.radians(phi))
    return field[..., 0] * cos - field[..., 1] * sin, field[..., 0] * sin + field[..., 1] * cos


def front(step=10):
    """Theta runs fastest."""
    return np.meshgrid(np.arange(0, 91.0, step), np.arange(0, 361.0, step))


def write_table(folder, array, frequencies=(), ports=None, own=False, step=10, change=None):
    theta, phi = front(step)
    text = "element,theta_deg,phi_deg,re_theta,im_theta,re_phi,im_phi"
    text += ",frequency_hz\n" if frequencies else "\n"
    for frequency_hz in frequencies or [FREQUENCY_HZ]:
        fields = sampled(array, theta, phi, frequency_hz, own)[ports or slice(None)]
        for port, field in enumerate(change(fields) if change else fields):
            more = [0 * phi + frequency_hz] if frequencies else []
            text += text_of(0 * phi + port, theta, phi, *parts(field), *more, between=",")
    (folder / "patterns.csv").write_text(text)
    return folder / "patterns.csv"


def write_hfss(folder, array, frequencies=(FREQUENCY_HZ,), ports=None, own=True, watts=None):
    theta, phi = np.meshgrid(np.arange(0, 181.0, 10), np.arange(-180, 181.0, 15), indexing="ij")
    fields = [sampled(array, theta, phi, frequency_hz, own) for frequency_hz in frequencies]
    index, listed = "Source Name    File Name    X    Y    Z\n", {}
    for port, element in enumerate(ports or range(array.size)):
        power_w = watts[port] if watts else 1.0
        text = f"0 180 19\n-180 180 25\nFrequencies {len(frequencies)}\n"
        for frequency_hz, field in zip(frequencies, fields, strict=True):
            text += f"Frequency {frequency_hz:e}\n" + text_of(*parts(field[element] * power_w**0.5))
        (folder / f"port_{port}.ffd").write_text(text)
        place = array.positions_m[element] + 0.004
        index += f"A[{port}]patch:1 port_{port} " + text_of(*place)
        listed[f"A[{port}]"] = {
            "file_name": f"port_{port}.ffd",
            "location": [str(value) for value in place],
            "incident_power": {str(frequency_hz): power_w for frequency_hz in frequencies},
        }
    path = folder / ("pyaedt_antenna_metadata.json" if watts else "exportelement.txt")
    path.write_text(json.dumps({"element_pattern": listed}) if watts else index)
    return path


def write_ffs(folder, array, frequencies=(FREQUENCY_HZ,), ports=None):
    theta, phi = front()
    fields = [sampled(array, theta, phi, frequency_hz) for frequency_hz in frequencies]
    for port, element in enumerate(ports or range(array.size), 1):
        text = "// CST Farfield Source File\n \n// Version:\n3.0 \n\n// Data Type\nFarfield \n\n"
        text += f"// #Frequencies\n{len(frequencies)}\n\n// Position\n0 0 1e-3\n\n"
        text += "// zAxis\n0 0 1\n\n// xAxis\n1 0 0\n\n// Powers, Frequency\n"
        text += "".join(f"0.4\n0.45\n{port}\n{frequency_hz:e}\n\n" for frequency_hz in frequencies)
        for field in fields:
            text += "// >> Total #phi samples, total #theta samples\n37 10\n\n// >> Phi, Theta\n"
            text += text_of(phi, theta, *parts(field[element] * port**0.5))
        (folder / f"array [{port}].ffs").write_text(text)
    return folder / "array [1].ffs"


def write_cst_text(folder, array, frequencies=(FREQUENCY_HZ,), quantity="E   ", unit="V/m   "):
    """With signed theta, and phi from -90 deg."""
    theta, phi = np.meshgrid(np.arange(-90, 91.0, 10), np.arange(-90, 91.0, 10))
    names = f"Theta [deg.]  Phi   [deg.]  Abs({quantity})[{unit}]   Abs(Theta)[{unit}]  "
    names += f"Phase(Theta)[deg.]  Abs(Phi  )[{unit}]  Phase(Phi  )[deg.]  Ax.Ratio[dB    ]\n"
    for frequency_hz in frequencies:
        for port, field in enumerate(sampled(array, theta, phi, frequency_hz), 1):
            sizes = np.array([np.linalg.norm(field, axis=-1), *np.abs(np.moveaxis(field, -1, 0))])
            if "dB" in unit:
                sizes = 20 * np.log10(sizes + 1e-9)
            elif not unit.strip():
                sizes = sizes**2
            first, second = np.moveaxis(np.angle(field, deg=True) % 360, -1, 0)
            rows = text_of(theta, phi, sizes[0], sizes[1], first, sizes[2], second, 0 * phi)
            path = folder / f"farfield (f={frequency_hz / 1e9:g}) [{port}].txt"
            path.write_text(names + "-" * 120 + "\n" + rows)
    return path


def write_feko(folder, array, frequencies=(FREQUENCY_HZ,), gains_only=False):
    theta, phi = front()
    fields = [sampled(array, theta, phi, frequency_hz) for frequency_hz in frequencies]
    text = "##File Type: Far field\n##File Format: 8\n##Source: array\n** exported for a test\n"
    for port in range(array.size):
        for frequency_hz, field in zip(frequencies, fields, strict=True):
            text += f"\n#Configuration Name: Port{port}\n#Request Name: FarField1\n"
            text += f"#Frequency:   {frequency_hz:E}\n#Coordinate System: Spherical\n"
            text += "#Origin: (0, 0, 0)\n#No. of Theta Samples: 10\n#No. of Phi Samples: 37\n"
            text += '#Result Type: Gain\n#No. of Header Lines: 1\n#  "Theta"  "Phi"  "Re(Etheta)"  '
            text += (
                '"Im(Etheta)"  "Re(Ephi)"  "Im(Ephi)"  "Gain(Theta)"  "Gain(Phi)"  "Gain(Total)"\n'
            )
            gain_dbi = 20 * np.log10(np.linalg.norm(field[port], axis=-1) + 1e-9)
            written = 0 * field[port] if gains_only else field[port]
            text += text_of(theta, phi, *parts(written), 0 * phi, 0 * phi, gain_dbi)
    (folder / "array.ffe").write_text(text)
    return folder / "array.ffe"


def grasp_components(field, phi, code):
    x, y = as_ludwig(field, phi)
    circular = np.stack([x + 1j * y, x - 1j * y], -1) / np.sqrt(2)
    return {1: field, 2: circular, 3: np.stack([x, y], -1)}[code]


def write_cuts(folder, array, code=3, conical=False, one_file=False):
    cuts = [(t, np.arange(0, 361.0, 10)) for t in range(0, 91, 10)]
    if not conical:
        cuts = [(np.arange(-90, 91.0, 10), p) for p in range(0, 180, 10)]
    texts = [""] * array.size
    for theta, phi in cuts:
        running, fixed = (phi, theta) if conical else (theta, phi)
        for port, field in enumerate(sampled(array, theta, phi)):
            texts[port] += "\n" if conical else "Field data in cuts\n"
            texts[port] += text_of(running[0], 10, len(running), fixed, code, 1 + conical, 2)
            texts[port] += text_of(*parts(grasp_components(field, phi, code)))
    for port, text in enumerate(["".join(texts)] if one_file else texts):
        (folder / f"port{port + 8}.cut").write_text(text)  # 10 must come after 9
    return folder / ("port8.cut" if one_file else "port*.cut")


def write_grids(folder, array, frequencies=(FREQUENCY_HZ,)):
    phi, theta = np.meshgrid(np.arange(0, 361.0, 10), np.arange(0, 91.0, 10))
    fields = [sampled(array, theta, phi, frequency_hz) for frequency_hz in frequencies]
    for port in range(array.size):
        text = "Field data in grid\nFREQUENCIES [GHz]:\n" + text_of(*np.divide(frequencies, 1e9))
        text += f"++++\n1\n{len(frequencies)} 3 2 7\n" + "0 0\n" * len(frequencies)
        for field in fields:
            text += "0 0 360 90\n37 10 0\n" + text_of(*parts(grasp_components(field[port], phi, 3)))
        (folder / f"port{port}.grd").write_text(text)
    return folder
