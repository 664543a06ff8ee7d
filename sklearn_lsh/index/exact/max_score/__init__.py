"""Search among sparse rows by their posting lists, with MaxScore pruning."""
