"""The command line. Heavy packages are imported inside functions, so that --help is quick."""
