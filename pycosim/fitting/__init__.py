"""Grey-box identification: fits a model to measurements."""
