"""Where a policy loses revenue: by state, and by the kind of mistake."""
