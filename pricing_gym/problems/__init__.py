"""Each problem's parameters, kernel and observation layout. Nothing here is stateful."""
