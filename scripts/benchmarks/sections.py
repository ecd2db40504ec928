"""The command line that the benchmark scripts share."""

from argparse import ArgumentParser, Namespace, RawDescriptionHelpFormatter
from collections.abc import Callable, Iterator, Mapping

Section = Callable[[Namespace], Iterator[str]]
"""Gives lines to print. Its docstring is its title."""


def section_parser(description: str | None, sections: Mapping[str, Section]) -> ArgumentParser:
    parser = ArgumentParser(description=description, formatter_class=RawDescriptionHelpFormatter)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"default: {' '.join(sections)}")
    return parser


def run_sections(
    parser: ArgumentParser, sections: Mapping[str, Section], skip: Callable[[Section, Namespace], str] = lambda *_: ""
) -> None:
    """`skip` gives the reason to pass over a section, if there is one."""
    options = parser.parse_args()
    if unknown := set(options.sections) - set(sections):
        parser.error(f"there is no section {unknown.pop()}")
    for name in options.sections or sections:
        print(f"\n{name}: {sections[name].__doc__}", flush=True)
        reason = skip(sections[name], options)
        for line in [f"skipped: {reason}"] if reason else sections[name](options):
            print(" ", line, flush=True)
