"""Where the scenarios of a node come from, and the few it works on."""
