"""The pages of proofs: each statement has its number, a proof, and tests that exist."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
PARTS = ("", "-engine", "-models", "-queues", "-shared", "-points", "-regions")
PAGES = [ROOT / f"docs/bounds{part}.md" for part in PARTS]
TEXT = "\n".join(page.read_text(encoding="utf-8") for page in PAGES)


def missing_tests(text):
    sources = "\n".join(path.read_text(encoding="utf-8") for path in ROOT.glob("tests/**/*.py"))
    defined = set(re.findall(r"^def (test_\w+)\(", sources, re.M))
    return [name for name in re.findall(r"\btest_\w+", text) if name not in defined]


def test_no_proof_names_a_test_that_does_not_exist():
    assert missing_tests("`test_infeasibility`, `test_infeasib`") == ["test_infeasib"]
    pages = ROOT.glob("docs/bounds*.md")
    assert missing_tests("\n".join(page.read_text(encoding="utf-8") for page in pages)) == []


def test_every_statement_has_a_proof_and_a_test():
    _, *parts = re.split(r"^\*\*(\d+)\. ", TEXT, flags=re.M)
    numbers = [int(number) for number in parts[::2]]
    assert numbers == list(range(1, len(numbers) + 1))
    for number, statement in zip(numbers, parts[1::2], strict=True):
        assert re.search(r"^\*Proof\.\*.*^\*Tests?:\* `test_", statement, re.M | re.S), number
    cited = re.findall(r"[Ss]tatements?\s+(\d+(?:(?:,|\s+and|\s+to)\s+\d+)*)", TEXT)
    assert {int(number) for number in re.findall(r"\d+", " ".join(cited))} <= set(numbers)
    assert cited
