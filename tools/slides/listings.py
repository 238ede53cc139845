"""Cut Python source into statements that are short enough for a slide."""

import ast
import textwrap


def statements(source: str, prefix: str = "") -> dict[str, str]:
    """Each function, method and assignment, by the names that it is the first to set."""
    lines, found = source.splitlines(), dict[str, str]()

    def visit(body: list[ast.stmt], prefix: str) -> None:
        for node in body:
            if isinstance(node, ast.With):
                visit(node.body, prefix)
            elif isinstance(node, ast.ClassDef):
                visit(node.body, f"{prefix}{node.name}.")
            elif isinstance(node, ast.FunctionDef):
                found.setdefault(prefix + node.name, _function(node, lines))
            elif isinstance(node, ast.Assign):
                text = textwrap.dedent("\n".join(lines[node.lineno - 1 : node.end_lineno]))
                for target in ast.walk(node.targets[0]):
                    if isinstance(target, ast.Name):
                        found.setdefault(prefix + target.id, text)

    visit(ast.parse(source).body, prefix)
    return found


def _function(node: ast.FunctionDef, lines: list[str]) -> str:
    """A function as it is written, but for its docstring and its annotations."""
    for argument in ast.walk(node.args):
        if isinstance(argument, ast.arg):
            argument.annotation = None
    first = node.body[0]
    start = first.end_lineno if ast.get_docstring(node) else first.lineno - 1
    body = textwrap.indent(textwrap.dedent("\n".join(lines[start : node.end_lineno])), "    ")
    return f"def {node.name}({ast.unparse(node.args)}):\n{body}"
