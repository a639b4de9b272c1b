"""What the other packages share: problems, domains, results and errors."""
