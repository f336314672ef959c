"""The exporter that puts our solver and FMI layers over the C code that OpenModelica generates."""
