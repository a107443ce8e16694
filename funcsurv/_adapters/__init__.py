"""Internal: every reliance on a private name of another library, in a module for each library."""
