"""From a sales file to periods, with an account of every row. `periods.read_sales` does it all."""
