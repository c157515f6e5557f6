"""The rows, columns, effects and clusters of one fit."""
