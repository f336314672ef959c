"""The files that users write: scenarios, fits and SSP packages."""
