"""The part of MATLAB that case files need: an interpreter for `.m`, a reader for `.mat`."""
