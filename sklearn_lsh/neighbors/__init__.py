"""LSHNeighbors, the segments that hold its rows, and their stored form."""
