"""Roth (2022): the power of a pre-trend test, and the bias that passing it leaves."""
