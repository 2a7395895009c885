"""What differs between the environments, as training and policy files see it."""
