"""The simulation study of Koukorinis and Silva (2026): python -m melo.simulate."""
