"""One module for each group of `farenv` commands. They import heavy libraries only when run."""
