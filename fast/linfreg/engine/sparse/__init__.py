"""The master for sparse rows with many columns, and its linear algebra."""
