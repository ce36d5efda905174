"""Many instances of one problem: how many are solved, and how fast."""
