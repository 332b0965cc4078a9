"""How a point of the unit cube becomes flows: by release windows, or as the papers do."""
