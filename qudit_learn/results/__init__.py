"""What a user holds after a run: numbers, their caveats, their exports and their plots."""
