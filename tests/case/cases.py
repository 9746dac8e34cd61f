"""Small case files, put together from sections."""

SECTIONS = {
    "mesh": '[mesh]\nshape = "square"\ncells = 12',
    "pde": "[pde]\nf = 1",
    "boundary": '[[pde.boundary]]\non = "all"\ndirichlet = 1',
    "unknown": '[unknown]\nname = "c"\ninitial = 2\ntruth = "2 + 8*sin(pi*x)*sin(pi*y)"',
    "data": "[data]\nnoise = 5e-3",
}


def write_case(folder, name="case.toml", **changes):
    """Write the standard case. A change that starts with "+" is added to its section."""
    sections = dict(SECTIONS)
    for key, text in changes.items():
        sections[key] = f"{sections[key]}\n{text[1:]}" if text.startswith("+") else text
    path = folder / name
    path.write_text("\n\n".join(sections.values()) + "\n", encoding="utf-8")
    return path


def boundary(on, condition):
    return f"[[pde.boundary]]\non = {on!r}\n{condition}\n"
