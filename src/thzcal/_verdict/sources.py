"""The sources of uncertainty by name, and what is done about each."""

NOISE = "noise"
ELEMENT_GAIN = "error of each element's gain"
HIDDEN_OFFSET = "offset that all-on readings hide"
UNMODELLED = "leakage, interpolation and change"
SHARED_OFFSET = "offset of the shifters' common curve"
STUCK = "silent elements"
PROBE = "probe position"
