"""What the store and the chain share: discounting, and a belief about arrival rates."""
