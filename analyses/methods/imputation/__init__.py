"""The imputation estimator of Borusyak, Jaravel and Spiess."""
