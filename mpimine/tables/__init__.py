"""Reading tables: one small protocol in `parts`, and one module or package a format."""
