"""The forms of the diary and of set-up."""
