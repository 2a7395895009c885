"""Reading and writing scenarios, draws and designs."""
