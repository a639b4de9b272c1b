"""The exact method: cuts from all nodes meet at node 0, which proposes the next point."""
