"""The one reader of tables: from bytes to cells, and from cells to numbers, dates and names."""
