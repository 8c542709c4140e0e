"""Price files as people have them. What is ambiguous is refused, with the row and the fix."""
