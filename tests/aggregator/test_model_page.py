import re
from pathlib import Path


def test_the_example_of_the_optimiser_prints_what_it_says(capsys):
    page = (Path(__file__).parents[2] / "docs" / "reference" / "model.md").read_text("utf-8")
    (example,) = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    exec(example, {})
    assert f"# {capsys.readouterr().out.strip()}: " in example
