"""What several families run on: the dual simplex, the interior point method, the tree search."""
