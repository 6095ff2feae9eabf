"""The `heatfield` command."""
