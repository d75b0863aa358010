"""From a table's columns and the user's options to the attributes and targets that are searched."""
