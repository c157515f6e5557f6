"""Studies that ship with melo. Each is a study.toml, laid over the defaults."""

M_ELO = "m-elo"
PRESETS = (M_ELO, "nyse-2018", "tick-size-pilot")
EXAMPLES = ("castle",)
