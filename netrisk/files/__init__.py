"""Input and output: model files, spreadsheets, tables and the report."""
