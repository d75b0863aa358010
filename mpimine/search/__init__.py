"""From a query to rules. `passes` shows the four steps; each further search has a subpackage."""
