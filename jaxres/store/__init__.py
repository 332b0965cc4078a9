"""Result folders, and the NetCDF file that holds a result with its problem."""
