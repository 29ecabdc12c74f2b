"""A command's progress bars and warnings, on standard error."""

from jaxacs.cli import isolation, options
from jaxacs.runs.feedback import TerminalFeedback

_AFTER_A_CRASH = (
    "The finished cases are kept in {}/cases. With --resume --chunk 1 it stores all before the one that crashes; "
    "build it with -g -fsanitize=address,undefined to find out why."
)


class CommandFeedback(TerminalFeedback):
    def warn(self, message: str) -> None:
        options.warn(message)

    def storing_in(self, folder: object) -> None:
        isolation.in_case_of_a_crash(_AFTER_A_CRASH.format(folder))
