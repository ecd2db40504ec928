"""Runs detection over whole scenes and folders, in jobs that can be stopped, resumed and spread over a cluster."""
