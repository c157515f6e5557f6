"""The steps of a study. `table` lists them."""
