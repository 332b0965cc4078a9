"""The description of a river: its places, their curves and series, and its calendar."""
