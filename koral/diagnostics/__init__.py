"""What is measured of a flow around a black hole: profiles, maps and time series, as numbers."""
