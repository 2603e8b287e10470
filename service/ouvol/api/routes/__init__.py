"""The routes, in a router for each tag."""
