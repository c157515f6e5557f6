"""De Chaisemartin and D'Haultfoeuille's (2024) effects of a treatment that switches."""
