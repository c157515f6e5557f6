"""The model layer under every estimator. It is not part of the public interface.

Data run one way through its stages: `timing`, the `Panel`, `sample`, `solve`, `inference` and `results`.
"""
