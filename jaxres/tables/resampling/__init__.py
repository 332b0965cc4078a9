"""Stage 6: a record over the periods that are asked for."""
