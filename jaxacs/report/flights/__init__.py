"""Further plots of single flights: each module's `plot(scenario, flights, file)` draws only if it applies."""
