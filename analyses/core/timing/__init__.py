"""Periods and adoption dates, as positions."""
