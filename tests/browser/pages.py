"""The built book's pages, and what axe-core finds in one."""

from make import VENV
from tools import project


def built(sources):
    return [project.OUTPUT / project.name_of(page.with_suffix(".html")) for page in sources]


PAGES = built(project.pages())
CHAPTERS = built(project.chapters())
AXE = VENV / "node_modules" / "axe-core" / "axe.min.js"
SERIOUS = """async () => {
  for (const folded of document.querySelectorAll("details")) folded.open = true;
  await new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)));
  const { violations } = await axe.run({ resultTypes: ["violations"], preload: false });
  return violations
    .filter(({ impact }) => impact === "serious" || impact === "critical")
    .map(({ id, nodes }) => `${id}, ${nodes.length} times: ${nodes[0].html.slice(0, 200)}`);
}"""


def serious_findings(page):
    page.add_script_tag(path=AXE)
    return page.evaluate(SERIOUS)
