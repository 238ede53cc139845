"""Turn the fields of a pickled fit into format 1's tree.

The objects among them may be plain records or instances of today's classes. Either way they hold
the fields that were pickled, and nothing else of them is read.
"""

from bayestreat.storage.migrations.tree import Factor, Node, Old, is_users_attribute

#: The fields of the classes that were pickled as tuples, whose names a pickle leaves out.
TUPLE_FIELDS = {
    "Estimate": ("coefficients", "covariance", "exists"),
    "EvalMethod": ("value",),  # formulaic's
    "Moments": ("m", "A", "Sigma", "offset", "slope", "root", "pilot"),
    "Parameters": ("coefficients", "zeta", "G"),  # the panel's
    "Run": ("parameters", "imputed", "sampled"),  # the Roy models'
}


def fit_tree(class_name: str, fields: dict[str, Old]) -> Node:
    fit = Node(class_name, {})
    for name, value in fields.items():
        fit[name] = value if is_users_attribute(class_name, name) else _tree(value)
    if class_name == "BinaryFit" and "_step" not in fit:
        # Commit 09b5b1a kept the step among the arguments of a function that refits.
        fit["_step"] = fields["_again"].args[3]
    return fit


def _tree(value: Old) -> Old:
    package = type(value).__module__.partition(".")[0]
    class_name = type(value).__name__
    if (package, class_name) == ("formulaic", "Factor"):
        return _factor(value)
    if (package, class_name) == ("formulaic", "SimpleFormula"):
        terms = vars(value)["_SimpleFormula__terms"]
        return [[_factor(each) for each in term.factors] for term in terms]
    if package != "bayestreat":
        return value
    if class_name == "Link":
        return Node(vars(value)["name"].upper(), {})
    if isinstance(value, tuple):
        fields = dict(zip(TUPLE_FIELDS.get(class_name, ()), value, strict=False))
    else:
        fields = dict(vars(value))
    return Node(class_name, {name: _tree(item) for name, item in fields.items()})


def _factor(pickled: Old) -> Factor:
    code = pickled.expr
    kind = pickled._eval_method.value
    callers_names = pickled.metadata.get("own", {})
    if pickled.metadata.get("from_file"):  # a fit that was loaded, and then pickled
        return Factor(code, kind, constants=callers_names)
    return Factor(code, kind, constants={}, trusted_names=callers_names)
