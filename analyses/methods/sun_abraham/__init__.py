"""Sun and Abraham's interaction-weighted estimator."""
