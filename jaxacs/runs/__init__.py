"""Each study as users call it: from a scenario to its result, and to a results folder if one is asked for.

A module here has one public function, which the command of that name calls too.
"""
