"""Running nec2c, Debian's NEC-2, on a design. One factorisation serves all the ports."""

import re
import subprocess
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from fullwave.solution import Solution

_ONE_METRE_MHZ = 299.8  # NEC-2's own speed of light, so that metres are wavelengths
_NUMBER = r"-?\d\.\d+E[-+]\d+"


def solve(design):
    """Drive each port in turn behind its load, with every other port loaded."""
    load_ohm = load_of(design)
    elements = design.wires()
    wires = [wire for element in elements for wire in element]
    count = sum(wire.segments for wire in wires)
    printed = _run(elements, load_ohm, range(len(elements)), "XQ")
    currents = np.array([_currents(block, count) for block in _blocks(printed)])
    centres, spans, loaded = [], [], []
    for wire in wires:
        span = np.subtract(wire.end, wire.start) / wire.segments
        for segment in range(wire.segments):
            centres.append(wire.start + (segment + 0.5) * span)
            spans.append(span)
            loaded.append(wire.volts is not None and segment == wire.segments // 2)
    volts = np.array([wire.volts for wire in elements[0] if wire.volts is not None])
    available_w = (np.abs(volts) ** 2).sum() / (8 * load_ohm.real)
    # The wave that leaves a port is b = a - R I, in the unit in which a = V / 2.
    at_ports = currents[:, loaded].reshape(len(elements), len(elements), len(volts))
    leaving = np.eye(len(elements))[..., None] * volts - 2 * load_ohm.real * at_ports
    return Solution(
        design.name,
        design.shape,
        design.pitch,
        np.array(centres),
        np.array(spans),
        currents / np.sqrt(available_w),
        leaving / np.linalg.norm(volts),
    )


def load_of(design):
    if design.load_ohm:
        return complex(design.load_ohm)
    printed = _run(replace(design, shape=(1, 1)).wires(), 0j, [0], "XQ")
    sources = printed.split("ANTENNA INPUT PARAMETERS")[1]
    resistance, reactance = map(float, re.findall(_NUMBER, sources)[4:6])
    return complex(resistance, -reactance)


def own_far_field(design, port, directions_deg):
    """NEC-2's own r E (D, 2) in volts, theta and phi, with its sources as they are in `solve`."""
    cards = "\n".join(f"RP 0 1 1 1000 {theta} {phi} 0 0" for theta, phi in directions_deg)
    printed = _run(design.wires(), load_of(design), [port], cards)
    rows = [
        re.search(r"^ +-?\d+\.\d\d +-?\d+\.\d\d .*", part, re.M)[0].split()[-4:]
        for part in printed.split("RADIATION PATTERNS")[1:]
    ]
    size, phase_deg = np.array(rows, float).reshape(-1, 2, 2).transpose(2, 0, 1)
    return size * np.exp(1j * np.radians(phase_deg))


def _run(elements, load_ohm, driven, request):
    cards, ports, tag = ["CE"], [], 0
    for element in elements:
        ports.append([])
        for wire in element:
            tag += 1
            ends = " ".join(f"{x:.6f}" for x in (*wire.start, *wire.end))
            cards.append(f"GW {tag} {wire.segments} {ends} {wire.radius}")
            if wire.volts is not None:
                ports[-1].append((tag, wire.segments // 2 + 1, complex(wire.volts)))
    cards += ["GE 1", "GN 1", f"FR 0 1 0 0 {_ONE_METRE_MHZ} 0"]
    for tag, segment, _ in (feed for port in ports for feed in port):
        cards.append(f"LD 4 {tag} {segment} {segment} {load_ohm.real} {load_ohm.imag}")
    for port in driven:
        cards += [f"EX 0 {tag} {at} 0 {volts.real} {volts.imag}" for tag, at, volts in ports[port]]
        cards.append(request)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "in.nec").write_text("\n".join([*cards, "EN", ""]))
        subprocess.run(["nec2c", "-iin.nec", "-oout.txt"], cwd=folder, check=True)
        return Path(folder, "out.txt").read_text()


def _blocks(printed):
    return printed.split("CURRENTS AND LOCATION")[1:]


def _currents(block, count):
    """Each row ends with the real part, the imaginary part, the magnitude and the phase."""
    parts = np.array(re.findall(_NUMBER, block)[: 3 * count], float).reshape(count, 3)
    return parts[:, 0] + 1j * parts[:, 1]
