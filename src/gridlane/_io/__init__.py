"""The one way in which users' files are found, read and written."""
