"""The Gymnasium environment, single and batched, over one simulation."""
