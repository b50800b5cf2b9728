"""Results as tables, plots and self-contained pages."""
