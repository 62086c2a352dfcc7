"""Runs the whole of Ictal on one machine: fetches the servers, starts them, keeps them up."""
