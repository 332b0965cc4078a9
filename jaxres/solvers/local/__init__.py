"""Methods that improve or repair a schedule in hand."""
