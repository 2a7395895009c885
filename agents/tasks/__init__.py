"""What differs between the environments, in one record for each. Nothing here needs torch."""
