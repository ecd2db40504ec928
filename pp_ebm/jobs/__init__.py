"""Runs over whole scenes and folders, which can be stopped, resumed and spread over a cluster."""
