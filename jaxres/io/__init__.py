"""Problem files, series, units and saved studies."""
