"""Trade studies: a grid of designs on the same cases, and the search for the least hardware that passes."""
