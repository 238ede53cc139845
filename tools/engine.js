// A Quarto engine that runs nothing. Quarto's own would execute each page once for each format,
// one after another. This one hands over the pages that the pre-render step executed and checked.

let quarto;

function woven({ target, format, projectDir }) {
  if ([false, "refresh"].includes(format.execute.cache)) {
    throw new Error("To compute from nothing, run `quarto render --profile fresh`.");
  }
  const stem = quarto.path.dirAndStem(target.source)[1];
  const page = JSON.parse(Deno.readTextFileSync(`${projectDir}/_build/woven/${stem}.json`));
  if (page.source !== Deno.readTextFileSync(target.source).replace(/\r\n?/g, "\n")) {
    throw new Error(`${target.source} changed after it was executed. Render again.`);
  }
  return page.markdown;
}

const instance = {
  name: "book",
  canFreeze: false,
  markdownForFile: async (file) => quarto.mappedString.fromFile(file),
  target: async (file, _quiet, markdown) => ({
    source: file,
    input: file,
    markdown: markdown ?? quarto.mappedString.fromFile(file),
    metadata: {},
  }),
  partitionedMarkdown: async (file) => quarto.markdownRegex.partition(Deno.readTextFileSync(file)),
  execute: async (options) => ({ markdown: woven(options), supporting: [], filters: [] }),
  dependencies: async () => ({ includes: {} }),
  postprocess: async () => {},
};

export default {
  name: instance.name,
  quartoRequired: ">=1.9",
  init: (api) => {
    quarto = api;
  },
  defaultExt: ".qmd",
  defaultYaml: () => [],
  defaultContent: () => [],
  validExtensions: () => [".qmd"],
  claimsFile: (_file, extension) => extension === ".qmd",
  claimsLanguage: () => false,
  canFreeze: false,
  generatesFigures: false,
  launch: () => instance,
};
