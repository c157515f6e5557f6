"""Ortiz-Villavicencio and Sant'Anna's (2025) triple differences."""
