"""The declarations of the methods that have a name. They import nothing heavy, so `--help` can use them."""
