"""The one step of a node, and the two drivers that take it through a river and its periods."""
