"""The means to write scalar-looking code that runs on several designs at once, one in each vector lane."""
