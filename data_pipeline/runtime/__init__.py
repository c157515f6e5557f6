"""Output folders, parallel work and logs."""
