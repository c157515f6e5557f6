"""Wooldridge's (2021, 2023) extended two-way fixed effects."""
