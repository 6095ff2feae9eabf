"""The settings of a run: one module for each table of the TOML file."""
