"""What the optimisers are measured against: simple layouts and other relays."""
