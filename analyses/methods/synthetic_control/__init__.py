"""Synthetic control (Abadie, Diamond and Hainmueller, 2010; Ben-Michael, Feller and Rothstein, 2021)."""
