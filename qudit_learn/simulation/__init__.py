"""From a program's circuits to bits, on this computer."""
