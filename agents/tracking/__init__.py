"""Agents for walking users: the linear control, the structured network, and their training."""
