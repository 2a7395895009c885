"""Hand-made rules: the controls that a policy is measured against."""
