// A Quarto engine that runs nothing. Quarto's own would execute each page once for each format,
// one after another. This one takes the notebooks that the pre-render step executed and checked,
// and has Quarto convert them as it would its own, so that every cell option has its usual effect.

let quarto;

function executed({ target, format, projectDir }) {
  if ([false, "refresh"].includes(format.execute.cache)) {
    throw new Error("To compute from nothing, run `quarto render --profile fresh`.");
  }
  const stem = quarto.path.dirAndStem(target.source)[1];
  const page = JSON.parse(Deno.readTextFileSync(`${projectDir}/_build/woven/${stem}.json`));
  if (page.source !== Deno.readTextFileSync(target.source).replace(/\r\n?/g, "\n")) {
    throw new Error(`${target.source} changed after it was executed. Render again.`);
  }
  return quarto.jupyter.fromJSON(page.notebook);
}

async function execute(options) {
  const { format, target, tempDir } = options;
  const assets = quarto.jupyter.assets(target.input, format.pandoc.to);
  const result = await quarto.jupyter.toMarkdown(executed(options), {
    executeOptions: options,
    language: "python",
    assets,
    execute: format.execute,
    toHtml: quarto.format.isHtmlCompatible(format),
  });
  return {
    markdown: result.cellOutputs.map((cell) => cell.markdown).join(""),
    supporting: [`${assets.base_dir}/${assets.supporting_dir}`],
    filters: [],
    includes: quarto.jupyter.resultIncludes(tempDir, result.dependencies),
    preserve: result.htmlPreserve,
    postProcess: Object.keys(result.htmlPreserve ?? {}).length > 0,
  };
}

const instance = {
  name: "book",
  canFreeze: false,
  markdownForFile: async (file) => quarto.mappedString.fromFile(file),
  target: async (file, _quiet, given) => {
    const markdown = given ?? quarto.mappedString.fromFile(file);
    return { source: file, input: file, markdown, metadata: quarto.markdownRegex.extractYaml(markdown.value) };
  },
  partitionedMarkdown: async (file) => quarto.markdownRegex.partition(Deno.readTextFileSync(file)),
  execute,
  dependencies: async () => ({ includes: {} }),
  postprocess: async (options) => quarto.text.postProcessRestorePreservedHtml(options),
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
