"""Looking at networks and results: graphs, diagrams, path comparisons, plots and the report."""
