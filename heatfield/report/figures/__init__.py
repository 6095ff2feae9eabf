"""The figures, which `heatfield.report.plot` gathers."""
