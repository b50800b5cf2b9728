"""PSS/E RAW files of revisions 32 to 35."""
