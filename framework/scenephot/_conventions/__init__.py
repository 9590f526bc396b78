"""How observatories and people write things: header cards, times, sites, filters, units and numbers."""
