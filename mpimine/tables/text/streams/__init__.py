"""The bytes of a text: from a plain file, an archive or a sheet, in any encoding."""
