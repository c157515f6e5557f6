"""Rambachan and Roth's (2023) intervals where trends are not parallel."""
