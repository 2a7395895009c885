"""Support for what earlier releases wrote and promised."""
