"""The exporter that needs only pip packages and a C compiler."""
