"""Hand-tuned rules that see what a policy sees. Learning has to beat them."""
