"""Numerics that the estimators share. Not part of the public interface."""
