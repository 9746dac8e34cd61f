"""Keeping the folders of the user's machine out of a report, which is sent to others."""

import re

_ROOT = r"(?:[A-Za-z]:[/\\]|\\\\|~?/|\.\.[/\\])"
# In a sentence, a folder's name is one word, or up to three without punctuation.
_FOLDER = r"(?:[^\s/\\]+|[\w-]+(?: [\w()-]+){1,2})[/\\]"
_IN_A_SENTENCE = re.compile(rf"(?<![^\s('\"`=\[]){_ROOT}(?:{_FOLDER})+(?=\S)")
_ALONE = re.compile(rf"^{_ROOT}(?:.*[/\\])?(?=.)")


def without_folders(text: str) -> str:
    """A message with each path cut to the name of its file."""
    return _IN_A_SENTENCE.sub("", text)


def file_name(setting: str) -> str:
    """A setting that is a path from outside the case's folder, cut to the name of its file."""
    return _ALONE.sub("", setting)
