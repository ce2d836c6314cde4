"""The tables as a C header."""

import re
import textwrap
from collections.abc import Sequence

import numpy as np

from thzcal._antenna.groups import Groups
from thzcal._base.arrays import Indices, Reals
from thzcal._core.pair import Pair
from thzcal._report.sheets import cells, numerals
from thzcal._store.tables import TableSet
from thzcal._store.tables_file import conventions_of


def _string(text: str) -> str:
    """A literal in which no quote, trigraph or comment mark can act."""
    data = text.encode(errors="replace")[:1000]
    plain = "".join(
        chr(b) if b < 128 and (chr(b).isalnum() or chr(b) in " -_.") else f"\\{b:03o}" for b in data
    )
    return f'"{plain}"'


def _rows(values: Reals, real: bool) -> str:
    texts = numerals(values, "%.7ef" if real else "%d").reshape(values.shape)
    rows = np.where(texts == b"", b"THZCAL_UNKNOWN", texts).tolist()
    return b",\n".join(b"    {%s}" % b", ".join(row) for row in rows).decode()


def _listed(numbers: Indices) -> str:
    return textwrap.fill(
        ", ".join(cells(numbers)), 96, initial_indent="    ", subsequent_indent="    "
    )


def _shared_controls(groups: Groups | None) -> str:
    if groups is None:
        return ""
    return f"""
/* Elements share controls, and the tables below have an entry for each control. */
#define THZCAL_CONTROLS {groups.count}
static const unsigned short thzcal_control_of_element[THZCAL_ELEMENTS] = {{
{_listed(groups.control)}
}};
"""


def _wiring(wiring: Sequence[int] | None, count: str) -> str:
    if not wiring:
        return ""
    return f"""
/* The board is wired in another order: send entry n of a beam or table to this channel. */
#define THZCAL_REWIRED 1
static const unsigned short thzcal_channel_of[{count}] = {{
{_listed(np.array(wiring))}
}};
"""


def _c_type(measured: Reals, analog: bool, gaps: bool) -> str:
    if analog:
        return "float"
    most_in_a_byte = 254 if gaps else 255  # the highest value stands for an unknown one
    return "uint8_t" if np.max(measured) <= most_in_a_byte else "uint16_t"


def _second_control(tables: TableSet, pair: Pair) -> str:
    analog, gaps = not pair.second.bits, bool(tables.unmeasured.any())
    table, beams, measured = (
        pair.split(labels)[1]
        for labels in (tables.phase_table.settings, tables.codebook.settings, tables.settings)
    )
    sentinel = "NAN" if analog else "(thzcal_setting_2_t)-1"
    unknown = f"#define THZCAL_UNKNOWN_2 ({sentinel})\n" if gaps else ""
    text = f"""\
/* Each element has two controls: {pair.names[0]} above, and {pair.names[1]} here. Set both. */
#define THZCAL_TWO_CONTROLS 1
#include <{"math" if analog else "stdint"}.h>
{unknown}
typedef {_c_type(measured, analog, gaps)} thzcal_setting_2_t;

static const thzcal_setting_2_t thzcal_table_2[THZCAL_ELEMENTS][THZCAL_TARGETS] = {{
{_rows(table, analog)}
}};

static const thzcal_setting_2_t thzcal_beams_2[THZCAL_BEAMS][THZCAL_ELEMENTS] = {{
{_rows(beams, analog)}
}};

"""
    return re.sub(r"THZCAL_UNKNOWN\b", "THZCAL_UNKNOWN_2", text)


def _modelled(tables: TableSet, count: str) -> str:
    """Nothing for a full table."""
    if not tables.modelled:
        return ""
    table = tables.modelled.mask(tables.phase_table.settings)
    beams = tables.modelled.mask(tables.codebook.settings.T).T
    return f"""\
/* From a quick run. A 1 marks a setting whose response is MODELLED, and was never measured. */
#define THZCAL_MODELLED 1
static const unsigned char thzcal_table_modelled[{count}][THZCAL_TARGETS] = {{
{_rows(table, False)}
}};
static const unsigned char thzcal_beams_modelled[THZCAL_BEAMS][{count}] = {{
{_rows(beams, False)}
}};

"""


def c_header(tables: TableSet) -> str:
    setup, table, codebook = tables.setup, tables.phase_table, tables.codebook
    analog, gaps, pair = not setup.controls.bits, bool(tables.unmeasured.any()), setup.controls.pair
    by_phase, by_beam, measured = (
        pair.split(settings)[0] if pair else settings
        for settings in (table.settings, codebook.settings, tables.settings)
    )
    kind = _c_type(measured, analog, gaps)
    rows, columns = setup.geometry.shape or (1, setup.geometry.size)
    sentinel = "NAN" if analog else "(thzcal_setting_t)-1"
    unknown = f"#define THZCAL_UNKNOWN ({sentinel}) /* never measured */\n"
    origin = tables.origin
    simulated = "\n * SIMULATED: these tables describe no real unit." if origin["simulated"] else ""
    conventions = textwrap.fill(
        conventions_of(setup), 96, initial_indent=" * ", subsequent_indent=" * "
    )
    count = "THZCAL_CONTROLS" if setup.antenna.groups else "THZCAL_ELEMENTS"
    return f"""\
/* Phase-shifter settings for one unit, made by thzcal.{simulated}
{conventions}
 */
#ifndef THZCAL_TABLES_H
#define THZCAL_TABLES_H

#include <{"math" if analog else "stdint"}.h>

#define THZCAL_SERIAL {_string(setup.unit.serial or "")}
#define THZCAL_RUN_SHA256 {_string(str(origin.get("run_sha256", "")))}
#define THZCAL_VERDICT {_string(origin["verdict"])}
#define THZCAL_PASSED {int(origin["verdict"] == "pass")}
#define THZCAL_VERIFIED {int(origin["verified"])}
#define THZCAL_SIMULATED {int(origin["simulated"])}
#define THZCAL_FREQUENCY_HZ {setup.frequency_hz:.1f}
#define THZCAL_ROWS {rows}
#define THZCAL_COLUMNS {columns}
#define THZCAL_ELEMENTS {setup.geometry.size}
#define THZCAL_TARGETS {len(table.target_rad)}
#define THZCAL_BEAMS {len(codebook.settings)}
{unknown if gaps else ""}
typedef {kind} thzcal_setting_t;
{_shared_controls(setup.antenna.groups)}{_wiring(setup.wiring, count)}
/* Column t gives the phase 360 t / THZCAL_TARGETS degrees. */
static const thzcal_setting_t thzcal_table[{count}][THZCAL_TARGETS] = {{
{_rows(by_phase, analog)}
}};

/* Theta and phi. */
static const float thzcal_beam_deg[THZCAL_BEAMS][2] = {{
{_rows(codebook.directions_deg, True)}
}};

static const thzcal_setting_t thzcal_beams[THZCAL_BEAMS][{count}] = {{
{_rows(by_beam, analog)}
}};

{_second_control(tables, pair) if pair else ""}{_modelled(tables, count)}#endif
"""
