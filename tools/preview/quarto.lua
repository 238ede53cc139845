-- The Quarto features that the chapters use: numbered sections, equations, figures, tables and
-- exercises, references to them, callouts and folded code. Any other feature is an error.

local html = FORMAT ~= "typst"
local WORDS = { fig = "Figure", tbl = "Table", exr = "Exercise", eq = "Equation" }
local CALLOUTS = { note = "Note", tip = "Tip", warning = "Warning", important = "Important" }
local PLAIN = pandoc.List({ "checked", "cell", "cell-output", "worked-solution" })

local names = {} -- label -> "Table 8.1"
local chapter, counts = "", {}

local function refuse(what)
  io.stderr:write("The preview renderer does not support " .. what .. "\n")
  os.exit(1)
end

local function raw(text) return pandoc.RawBlock(html and "html" or "typst", text) end

local function between(before, blocks, after)
  return pandoc.Blocks({ raw(before) }) .. pandoc.Blocks(blocks) .. { raw(after) }
end

local function number(label)
  local kind = label:match("^%a+")
  counts[kind] = (counts[kind] or 0) + 1
  local n = (chapter == "" and "" or chapter .. ".") .. counts[kind]
  names[label] = WORDS[kind] .. "\u{a0}" .. n
  return n
end

local function float(label, body, caption)
  local kind = label:match("^%a+")
  number(label)
  if html then
    local title = pandoc.Plain(pandoc.Inlines(names[label] .. ": ") .. caption)
    local parts = between("<figcaption>", { title }, "</figcaption>")
    parts = kind == "tbl" and parts .. body or body .. parts
    return pandoc.Div(between("<figure>", parts, "</figure>"), { id = label })
  end
  local head = '#figure(kind: "quarto-float-%s", supplement: [%s], caption: ['
  return between(head:format(kind, WORDS[kind]), { pandoc.Plain(caption) }, "])[")
    .. body .. { raw("] <" .. label .. ">") }
end

local function exercise(div)
  number(div.identifier)
  if div.content[1].t ~= "Header" then refuse("an exercise without a title: " .. div.identifier) end
  local title = div.content:remove(1).content
  if html then
    title = pandoc.Inlines(names[div.identifier] .. " (") .. title .. pandoc.Inlines(")")
    div.content:insert(1, pandoc.Para(pandoc.Strong(title)))
    div.classes:insert("exercise")
    return div
  end
  title:insert(1, pandoc.RawInline("typst", "#numbered-exercise(title: ["))
  title:insert(pandoc.RawInline("typst", "])["))
  return pandoc.Blocks(pandoc.Plain(title)) .. div.content .. { raw("] <" .. div.identifier .. ">") }
end

local function callout(div, default)
  local title = pandoc.read(div.attributes.title or default).blocks[1].content
  if div.content[1].t == "Header" then title = div.content:remove(1).content end
  if html then
    div.content:insert(1, pandoc.Para(pandoc.Strong(title)))
    return pandoc.Div(div.content, { class = "callout" })
  end
  return between("#callout(title: [", { pandoc.Plain(title) }, "], body: [")
    .. div.content .. { raw("])") }
end

local function Div(div)
  local kind, class = div.identifier:match("^(%a+)%-"), div.classes[1] or ""
  if kind == "fig" or kind == "tbl" then
    local caption = div.content:remove().content
    return float(div.identifier, div.content, caption)
  elseif kind == "exr" then
    return exercise(div)
  elseif CALLOUTS[class:match("^callout%-(%a+)")] then
    return callout(div, CALLOUTS[class:match("^callout%-(%a+)")])
  elseif div.identifier ~= "refs" and not PLAIN:includes(class) then
    refuse("the div {#" .. div.identifier .. " ." .. class .. "}")
  end
end

local function Table(tbl)
  if tbl.identifier == "" then return nil end
  local label, caption = tbl.identifier, pandoc.utils.blocks_to_inlines(tbl.caption.long)
  tbl.identifier, tbl.caption = "", pandoc.Caption()
  return float(label, pandoc.Blocks({ tbl }), caption)
end

local function Figure(figure)
  if not figure.identifier:match("^fig%-") then refuse("a captioned image with no #fig- label") end
  return float(figure.identifier, figure.content, figure.caption.long[1].content)
end

local function Image(image)
  local alt = image.attributes["fig-alt"]
  if alt then image.attributes["fig-alt"], image.attributes.alt = nil, alt end
  return image
end

local function CodeBlock(code)
  if not code.attributes["code-fold"] then return nil end
  code.attributes["code-fold"] = nil
  return html and between("<details><summary>Code</summary>", { code }, "</details>") or code
end

local function equation(math, label)
  local n = number(label)
  if html then
    return pandoc.Span({ math, pandoc.Span("(" .. n .. ")") }, { id = label, class = "equation" })
  end
  local set = pandoc.RawInline("typst", "#[#set math.equation(numbering: equation-numbering);")
  return pandoc.Span({ set, math, pandoc.RawInline("typst", " <" .. label .. ">]") })
end

-- Pandoc reads `$$ x $$ {#eq-a}` as mathematics, a space and a word.
local function Inlines(inlines)
  local kept = pandoc.Inlines({})
  for _, inline in ipairs(inlines) do
    local label = inline.t == "Str" and inline.text:match("^{#(eq%-[%w_-]+)}$")
    if label then
      while #kept > 0 and kept[#kept].t ~= "Math" do kept:remove() end
      inline = equation(kept:remove(), label)
    elseif inline.t == "Str" and inline.text:match("^{[#.]%a") then
      refuse("the attribute " .. inline.text .. " here")
    end
    kept:insert(inline)
  end
  return kept
end

local function no_raw(element)
  if not element.text:match("^<!%-%-") then refuse("raw markup: " .. element.text) end
end

-- Sections are the headings at the top of a page; the others are titles of exercises and callouts.
local function number_sections(page, appendix)
  local levels = {}
  for i, header in ipairs(page.content) do
    if header.t == "Header" then
      if header.identifier == "" then header.identifier = page.attributes.stem .. "-" .. i end
      local numbered = chapter ~= "" and not header.classes:includes("unnumbered")
      local name = pandoc.utils.stringify(header)
      if numbered then
        levels[header.level] = (levels[header.level] or 0) + 1
        levels[1], levels[header.level + 1] = chapter, 0
        local n = table.concat(levels, ".", 1, header.level)
        local word = header.level > 1 and "Section" or appendix and "Appendix" or "Chapter"
        name = word .. "\u{a0}" .. n
        if html and header.level <= 2 then header.content:insert(1, pandoc.Str(n .. "\u{2002}")) end
      else
        header.classes:insert("unnumbered")
      end
      names[header.identifier] = name
    end
  end
end

local function Cite(cite)
  local links = pandoc.Inlines({})
  for i, citation in ipairs(cite.citations) do
    local name = names[citation.id]
    if not name then return nil end
    if citation.mode == "SuppressAuthor" then name = name:gsub("^.*\u{a0}", "") end
    if i > 1 then links:extend(pandoc.Inlines(", ")) end
    links:insert(pandoc.Link(name, "#" .. citation.id))
    links:extend(citation.suffix)
  end
  return links
end

function Pandoc(doc)
  local blocks, seen = pandoc.Blocks({}), { chapters = 0, appendices = 0 }
  for _, page in ipairs(doc.blocks) do
    if page.t ~= "Div" or not page.attributes.stem then refuse("a ::: line without its pair") end
    local part, appendix = page.attributes.part, page.attributes.part == "appendices"
    chapter, counts = "", {}
    if not page.content[1].classes:includes("unnumbered") then
      seen[part] = seen[part] + 1
      chapter = appendix and string.char(64 + seen[part]) or tostring(seen[part])
    end
    if appendix and seen[part] == 1 and not html then blocks:insert(raw("#show: appendices")) end
    number_sections(page, appendix)
    local content = page.content:walk({ RawBlock = no_raw, RawInline = no_raw }):walk({
      Inlines = Inlines, Image = Image,
      Div = Div, Table = Table, Figure = Figure, CodeBlock = CodeBlock,
    })
    -- theme/book.lua turns this into a link.
    content[1].attributes.notebook = page.attributes.notebook
    blocks:extend(content)
  end
  doc.blocks = blocks:walk({ Cite = Cite })
  return doc
end
