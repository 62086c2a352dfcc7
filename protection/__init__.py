"""The checks that find out whether each patient is really being watched."""
