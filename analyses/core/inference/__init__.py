"""Covariances, intervals and tests, from the scores of any estimator."""
