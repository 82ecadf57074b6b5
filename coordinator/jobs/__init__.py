"""What the core hands to its worker process: road distances, and the calls of the solvers."""
