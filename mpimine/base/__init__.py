"""What every layer needs: errors, notes, options, columns and files."""
