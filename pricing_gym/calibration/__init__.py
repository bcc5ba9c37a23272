"""From a seller's sales file to a scenario, and to today's price."""
