"""Every example in the manual runs, and prints what its page shows."""

import re

import pytest

import sojourn as sj

from kit.manual import BLOCK, ROOT, agrees, printed

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text(encoding="utf-8"))], ids=lambda p: p.name
)
def test_the_examples_run(page, tmp_path):
    text = page.read_text(encoding="utf-8")
    outputs, _ = printed(text, tmp_path)
    for block, output in zip(BLOCK.finditer(text), outputs, strict=True):
        assert block["shown"] is None or agrees(block["shown"], output), output


@pytest.mark.parametrize(
    ("output", "same"), [("mean 1.25 of 30", True), ("mean 1.26 of 30", False), ("mean 1.24 of 31", False), ("", False)]
)
def test_a_stale_output_would_be_seen(output, same):
    assert agrees("mean 1.24 of 30", output) == same


def test_the_site_has_every_page():
    listed = re.findall(r"- (\S+\.md)", (ROOT / "mkdocs.yml").read_text(encoding="utf-8"))
    assert {page.relative_to(ROOT / "docs").as_posix() for page in PAGES[2:]} <= set(listed)


def anchors(page):
    """As GitHub makes them from headings."""
    prose = re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    headings = re.findall(r"^#+ (.*)", prose, flags=re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.strip().lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / (name or page.name)
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


def test_the_reference_names_everything_public():
    text = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    modules = [getattr(sj, name) for name in (*sj.__all__, "plots", "estimators", "distributed")]
    names = {name for module in (sj, *modules) for name in getattr(module, "__all__", ())}
    names |= {
        name
        for model in (sj.HMM, sj.HSMM, sj.DBMAP, sj.ContinuousHMM, sj.Mixture)
        for name in dir(model)
        if not name.startswith("_")
    }
    assert not [name for name in names - {"parameters", "n_states"} if not re.search(rf"`{name}\b", text)]
