"""The statistics that fill the gaps in ground temperature."""
