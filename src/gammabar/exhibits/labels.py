"""How models and numbers are written for people."""

DESIGN_SENSITIVITY = "Γ̄*"
MODELS = {
    "square": "Square",
    "kink": "Kink",
    "linear": "Linear",
    "sqrt": "Square root",
    "flat": "Flat",
    "log": "Log",
}
KAPPAS = {"identity": "z", "log": "log z", "square": "z²", "sqrt": "√z"}


def label_of_model(name: str) -> str:
    return MODELS.get(name) or name.replace("binary_beta", "β = ")
