"""From a request's circuits to a program for one target."""
