"""The sources of uncertainty by name, and what would shrink each."""

NOISE = "noise"
PROBE = "probe position"
SHARED_OFFSET = "shifter curve"
FEEDTHROUGH = "feed-through"
HIDDEN_OFFSET = "hidden offsets"
ELEMENT_GAIN = "element gains"
UNMODELLED = "leakage and interpolation"
STUCK = "silent elements"
CROSSTALK = "crosstalk"
RESHAPED = "changed shifters"
ANTENNA = "antenna"
SEEN = "departure from the model"

# The cheapest first.
REMEDIES = {
    NOISE: "raise method.repeats, or lower the IF bandwidth",
    PROBE: "place the probe more exactly or further away, and lower probe.position_uncertainty",
    SHARED_OFFSET: "measure one shifter alone and give it as shifter.curve, or use method single",
    FEEDTHROUGH: "measure it on one element and state it as shifter.feedthrough, or use "
    "method single",
    HIDDEN_OFFSET: "use method single, if the elements can be switched off",
    RESHAPED: "calibrate the unit again, or use method single",
    ELEMENT_GAIN: "calibrate again with more repeats, or with method coded",
    UNMODELLED: "measure more voltages, or use method coded if elements leak while off",
    STUCK: "repair the flagged elements or measure them alone, or fail such units with "
    "tolerance.max_flagged",
    CROSSTALK: "lower the power, stiffen the supply, or isolate the shifters from each other",
    SEEN: "check the array's pitch or patterns, and the positioner's scale",
    ANTENNA: "give each element's own pattern as array.patterns, best from a solver and out to "
    "the horizon",
}
