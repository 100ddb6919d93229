"""An engine as named binary entries, and back. Pure."""
