"""From result files to ranked tables. Only the reading touches a file or a solver."""
