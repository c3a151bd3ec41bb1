"""Other libraries on the same crack model. They run in an environment of their own."""
