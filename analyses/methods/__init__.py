"""The numerics that only one method uses, each in a package of that method's name."""
