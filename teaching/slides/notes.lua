-- The speaker's notes, which reveal.js shows in a window of their own.

-- That window has none of the deck's styles, and so cannot show what KaTeX sets.
local function as_mathml(math)
  local html = pandoc.write(pandoc.Pandoc({ pandoc.Plain(math) }), "html", { html_math_method = "mathml" })
  return pandoc.RawInline("html", html)
end

-- Notes that follow a pause would wait for it, so they go straight after their slide's title.
function Pandoc(doc)
  local blocks = pandoc.List()
  local title = 0
  for _, block in ipairs(doc.blocks) do
    if block.t == "Div" and block.classes:includes("notes") then
      blocks:insert(title + 1, block:walk({ Math = as_mathml }))
    else
      blocks:insert(block)
    end
    if block.t == "Header" and block.level <= 2 then title = #blocks end
  end
  doc.blocks = blocks
  return doc
end
